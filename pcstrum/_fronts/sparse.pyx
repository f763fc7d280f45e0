"""The entries of the scaled and permuted matrix that belong to a front, read from the caller's arrays."""

from libc.stdint cimport int64_t
from libc.string cimport memset

from pcstrum._dense.matrix cimport GENERAL, HERMITIAN, item_size, value_at
from pcstrum._fronts.layout cimport Lines, pivot_count, side_count, update_count, update_indices
from pcstrum._runtime.team cimport scratch, thread_number


cdef Entries gather_entries(const Factorization* f, int front) noexcept nogil:
    """Those in its pivot rows and columns, as scratch; in the lower triangle alone if symmetric."""
    cdef int first = f.tree.pivot_start[front], pivots = pivot_count(&f.tree, front)
    cdef int* position = f.positions + <ptrdiff_t>thread_number() * f.tree.size
    cdef const int* updated = update_indices(&f.tree, front)
    cdef int k, side, line, sides = side_count(f)
    cdef ptrdiff_t most = 0
    for k in range(pivots):
        position[first + k] = k
        for side in range(sides):
            line = f.lines[side].order[first + k]
            most += f.lines[side].start[line + 1] - f.lines[side].start[line]
    for k in range(update_count(&f.tree, front)):
        position[updated[k]] = pivots + k
    cdef Entries entries = Entries(<Entry*>scratch(most * sizeof(Entry)), 0)
    for k in range(first, first + pivots):
        for side in range(sides):
            _gather_line(f, side, k, position, &entries)
    return entries


cdef inline void _gather_line(const Factorization* f, int side, int pivot, const int* position,
                              Entries* entries) noexcept nogil:
    """A row from the diagonal on, or a column below it."""
    cdef const Lines* own = &f.lines[side]
    cdef const Lines* crossing = &f.lines[1 - side]
    cdef int other, line = own.order[pivot], axis = side if f.symmetry == GENERAL else 1
    cdef double weight
    cdef Entry* entry = entries.list + entries.count
    cdef int64_t k
    for k in range(own.start[line], own.start[line + 1]):
        other = crossing.place[own.index[k]]
        if other < pivot + side:
            continue
        weight = crossing.scale[own.index[k]]
        entry.value = value_at(own.values + k * item_size(f.matrix_dtype), f.matrix_dtype)
        entry.value.real = entry.value.real * own.scale[line] * weight
        entry.value.imag = entry.value.imag * own.scale[line] * weight
        if f.symmetry == HERMITIAN:
            entry.value.imag = -entry.value.imag
        entry.at[axis], entry.at[1 - axis] = position[pivot], position[other]
        if other == pivot:
            entry.value = entry.value * (1 + f.stiffening)
        entry += 1
    entries.count = entry - entries.list


cdef Rows sort_entries(Entries sparse, int side, int size) noexcept nogil:
    cdef size_t room = (size + 2) * sizeof(ptrdiff_t)
    cdef Rows rows = Rows(<ptrdiff_t*>memset(scratch(room), 0, room),
                          <Entry*>scratch(sparse.count * sizeof(Entry)))
    cdef ptrdiff_t k
    for k in range(sparse.count):
        rows.start[sparse.list[k].at[side] + 2] += 1
    for k in range(size):
        rows.start[k + 2] += rows.start[k + 1]
    for k in range(sparse.count):
        rows.list[rows.start[sparse.list[k].at[side] + 1]] = sparse.list[k]
        rows.start[sparse.list[k].at[side] + 1] += 1
    return rows
