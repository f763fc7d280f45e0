"""Whether index arrays from a file can be followed safely. One pass each, since loading must be quick."""

from libc.stdint cimport int32_t, int64_t, uint8_t

import numpy as np


def is_permutation(const int32_t[::1] order):
    cdef uint8_t[::1] seen = np.zeros(order.shape[0], np.uint8)
    cdef int64_t k
    for k in range(order.shape[0]):
        if not 0 <= order[k] < order.shape[0] or seen[order[k]]:
            return False
        seen[order[k]] = True
    return True


def is_forest(const int32_t[::1] pivot_start, const int32_t[::1] parent, const int64_t[::1] update_start,
              const int32_t[::1] update_index, const int32_t[::1] update_position):
    """As `FrontTree` describes it. The arrays have fitting lengths, and the starts are known to be sound."""
    cdef int32_t[::1] waiting = np.empty(parent.shape[0], np.int32)     # for their parents
    cdef int64_t front, k, up, parent_rows, count = 0, fronts = parent.shape[0]
    for front in range(fronts):
        while count and parent[waiting[count - 1]] == front:
            count -= 1
        up, parent_rows = parent[front], 0
        if front < up < fronts:
            parent_rows = pivot_start[up + 1] - pivot_start[up] + update_start[up + 1] - update_start[up]
            waiting[count] = front
            count += 1
        elif up != -1 or count:
            return False
        if update_start[front + 1] - update_start[front] > pivot_start[fronts] - pivot_start[front + 1]:
            return False
        for k in range(update_start[front], update_start[front + 1]):
            if not (pivot_start[front + 1] <= update_index[k] < pivot_start[fronts]
                    and 0 <= update_position[k] < parent_rows):
                return False
    return True
