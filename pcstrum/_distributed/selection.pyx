"""Passes over the entries that travel from their rows' ranks to their fronts' ranks."""

from libc.stdint cimport int32_t, int64_t

from pcstrum._analysis.preparation.entries cimport scalar

import numpy as np


def late_entries(const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] data,
                 const int32_t[::1] rows, const int32_t[::1] row_place, const int32_t[::1] column_place):
    """Of the listed rows, the entries whose column is not eliminated before their row.

    Returns how many each row has, the places of their columns, and their values.
    """
    cdef int32_t[::1] lengths = np.zeros(rows.shape[0], np.int32)
    cdef int64_t i, k, count = 0
    for i in range(rows.shape[0]):
        for k in range(indptr[rows[i]], indptr[rows[i] + 1]):
            lengths[i] += column_place[indices[k]] >= row_place[rows[i]]
        count += lengths[i]
    cdef int32_t[::1] places = np.empty(count + 1, np.int32)   # one to spare, for a loop without branches
    cdef scalar[::1] values = np.empty(count + 1, np.asarray(data).dtype)
    count = 0
    for i in range(rows.shape[0]):
        for k in range(indptr[rows[i]], indptr[rows[i] + 1]):
            places[count], values[count] = column_place[indices[k]], data[k]
            count += places[count] >= row_place[rows[i]]
    return lengths.base, places.base[:count], values.base[:count]


def renumber(int32_t[::1] places, const int32_t[::1] run_start, const int32_t[::1] new_start):
    """In place: the run of numbers that begins at run_start[k] is to begin at new_start[k]."""
    cdef int64_t i
    cdef int32_t low, high, middle, run = 0, runs = run_start.shape[0]
    for i in range(places.shape[0]):
        if places[i] < run_start[run] or run + 1 < runs and places[i] >= run_start[run + 1]:
            low, high = 0, runs
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if run_start[middle] <= places[i] else (low, middle)
            run = low
        places[i] += new_start[run] - run_start[run]
