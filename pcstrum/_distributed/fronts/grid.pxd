# The process grid of a shared front, on which its tiles lie block-cyclically.
#
# The processes fill it row by row, forth and back. The last row may be short, so that any number of them
# serves. Block columns are dealt to the processes and lie in their grid columns; a taller one thus gets more.

from pcstrum._distributed.messages cimport cyclic_owner

cdef enum:
    LEAST_FOR_COLUMNS = 8   # processes; fewer stand in one column, so that all compress each panel


cdef struct Grid:
    int processes
    int columns
    int first           # the process in its corner


cdef inline Grid front_grid(int processes, int update_size) noexcept nogil:
    """The corner varies from front to front, since the first stages are the largest."""
    cdef int columns = 1
    while processes >= LEAST_FOR_COLUMNS and (columns + 1) * (columns + 1) <= processes:
        columns += 1
    return Grid(processes, columns, update_size % processes)


cdef inline int full_rows(Grid grid) noexcept nogil:
    return grid.processes // grid.columns


cdef inline int stage_owner(Grid grid, int stage) noexcept nogil:
    return (cyclic_owner(stage, grid.processes) + grid.first) % grid.processes


cdef inline int grid_column(Grid grid, int block_column) noexcept nogil:
    """The stages are counted from 0, and so are the block columns of the update."""
    return cyclic_owner(cyclic_owner(block_column, grid.processes), grid.columns)


cdef inline int _place(Grid grid, int row, int column) noexcept nogil:
    return row * grid.columns + (grid.columns - 1 - column if row % 2 else column)


cdef inline int column_height(Grid grid, int column) noexcept nogil:
    return full_rows(grid) + (_place(grid, full_rows(grid), column) < grid.processes)


cdef inline int process_at(Grid grid, int row, int column) noexcept nogil:
    return (_place(grid, row, column) + grid.first) % grid.processes


cdef inline int grid_owner(Grid grid, int block_row, int block_column) noexcept nogil:
    cdef int column = grid_column(grid, block_column)
    return process_at(grid, cyclic_owner(block_row, column_height(grid, column)), column)
