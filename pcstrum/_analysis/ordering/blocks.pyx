"""How well square blocks of one size fit a pattern."""

from libc.stdint cimport int32_t, int64_t

import numpy as np


cdef struct Seen:   # of the blocks in one column of blocks, the latest
    int32_t sample  # counted from 1
    int32_t row
    int32_t entries


def count_blocks(const int64_t[::1] indptr, const int32_t[::1] indices, int64_t columns, int size,
                 const int64_t[::1] nodes, int64_t longest):
    """Off the diagonal, in the rows of these nodes: the blocks with entries, the full ones, and their rows
    with entries. Only the first `longest` entries of a row count.
    """
    cdef int32_t[::1] room = np.zeros(3 * (columns // size + 1), np.int32)
    cdef Seen* seen
    cdef int64_t sample, row, k, blocks = 0, full_blocks = 0, block_rows = 0
    for sample in range(nodes.shape[0]):
        for row in range(nodes[sample] * size, (nodes[sample] + 1) * size):
            for k in range(indptr[row], min(indptr[row + 1], indptr[row] + longest)):
                if indices[k] // size == nodes[sample]:
                    continue
                seen = <Seen*>&room[0] + indices[k] // size
                if seen.sample != sample + 1:
                    seen[0] = Seen(<int32_t>sample + 1, -1, 0)
                    blocks += 1
                block_rows += seen.row != row
                seen.row, seen.entries = <int32_t>row, seen.entries + 1
                full_blocks += seen.entries == size * size
    return blocks, full_blocks, block_rows
