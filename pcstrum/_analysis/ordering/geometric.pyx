"""Nested dissection by planes."""

import numpy as np

from libc.stdint cimport int32_t, int64_t


def dissect_by_planes(graph, const float[:, ::1] point):
    """Order the vertices, which lie at the given points, by cuts through their mean across the longest side.

    The separator is read from the graph, so it is right for any stencil and for periodic grids.
    """
    cdef const int64_t[::1] indptr = graph.indptr
    cdef const int32_t[::1] indices = graph.indices
    cdef int32_t n = point.shape[0], begin, end, i, v, lower, upper, separated
    cdef double low, high, total, middle, longest
    cdef int axis, cut_axis, lower_first, pending = 1
    cdef int64_t k
    orders = np.arange(n, dtype=np.int32)
    cdef int32_t[::1] order = orders, spare = np.empty(n, np.int32)
    cdef unsigned char[::1] in_separator = np.zeros(n, np.uint8)
    cdef int32_t[34][2] stack  # the smaller half is taken first
    stack[0][0], stack[0][1] = 0, n
    with nogil:
        while pending:
            pending -= 1
            begin, end = stack[pending][0], stack[pending][1]
            if end - begin < 3:
                continue
            longest = middle = cut_axis = 0
            for axis in range(point.shape[1]):
                low = high = point[order[begin], axis]
                total = 0
                for i in range(begin, end):
                    total += point[order[i], axis]
                    low, high = min(low, point[order[i], axis]), max(high, point[order[i], axis])
                if high - low >= longest:
                    longest, middle, cut_axis = high - low, total / (end - begin), axis
            if longest == 0:
                continue
            lower, upper, separated = begin, 0, 0
            for i in range(begin, end):
                v = order[i]
                if point[v, cut_axis] < middle:
                    order[lower] = v
                    lower += 1
                    continue
                for k in range(indptr[v], indptr[v + 1]):
                    if point[indices[k], cut_axis] < middle and not in_separator[indices[k]]:
                        in_separator[v] = True
                        break
                if in_separator[v]:
                    separated += 1
                    spare[n - separated] = v
                else:
                    spare[upper] = v
                    upper += 1
            for i in range(upper):
                order[lower + i] = spare[i]
            for i in range(separated):
                order[lower + upper + i] = spare[n - 1 - i]
            if lower == begin or lower == end:  # the mean was rounded to one end
                continue
            lower_first = lower - begin < upper
            stack[pending + lower_first][0], stack[pending + lower_first][1] = begin, lower
            stack[pending + 1 - lower_first][0], stack[pending + 1 - lower_first][1] = lower, lower + upper
            pending += 2
    return orders
