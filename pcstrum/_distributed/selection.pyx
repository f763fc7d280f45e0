"""Passes over the indices and entries that travel between ranks."""

from libc.stdint cimport int32_t, int64_t, uint64_t

from pcstrum._analysis.preparation.entries cimport scalar

import numpy as np


def late_entries(matrix, const scalar[::1] data, const int32_t[::1] rows, const int32_t[::1] row_place,
                 const int32_t[::1] column_place):
    """Of the listed rows, the entries whose column is not eliminated before their row; none at place -1.

    The ghosts' places follow the others. Returns how many each row has, their columns' places, and them.
    """
    outside = matrix.partition.outside
    cdef const int64_t[::1] inner_start = matrix.indptr, outer_start = outside.indptr
    cdef const int32_t[::1] inner = matrix.indices, outer = outside.indices
    cdef const scalar[::1] outer_data = outside.data
    cdef const int32_t* ghost_place = &column_place[0] + row_place.shape[0]
    cdef int32_t[::1] lengths = np.zeros(rows.shape[0], np.int32)
    cdef int64_t i, k, row, count = 0
    for i in range(rows.shape[0]):
        row = rows[i]
        count += inner_start[row + 1] - inner_start[row] + outer_start[row + 1] - outer_start[row]
    # Only the pages that are written take memory.
    cdef int32_t[::1] places = np.empty(count + 1, np.int32)
    cdef scalar[::1] values = np.empty(count + 1, matrix.dtype)
    count = 0
    for i in range(rows.shape[0]):
        row = rows[i]
        if row_place[row] < 0:
            continue
        lengths[i] = -count
        for k in range(inner_start[row], inner_start[row + 1]):
            places[count], values[count] = column_place[inner[k]], data[k]
            count += places[count] >= row_place[row]
        for k in range(outer_start[row], outer_start[row + 1]):
            places[count], values[count] = ghost_place[outer[k]], outer_data[k]
            count += places[count] >= row_place[row]
        lengths[i] = <int32_t>(lengths[i] + count)
    return lengths.base, places.base[:count], values.base[:count]


def find_entries(const int64_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] names,
                 const int32_t[::1] rows, const int32_t[::1] wanted):
    """The position in each of the rows of the entry whose column has the wanted name, or -1."""
    cdef int64_t[::1] positions = np.empty(rows.shape[0], np.int64)
    cdef int64_t i, low, high, middle
    for i in range(rows.shape[0]):
        low, high = indptr[rows[i]], indptr[rows[i] + 1]
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if names[indices[middle]] < wanted[i] else (low, middle)
        positions[i] = low if low < indptr[rows[i] + 1] and names[indices[low]] == wanted[i] else -1
    return positions.base


def take_rows(const int64_t[::1] indptr, const int32_t[::1] values, const int32_t[::1] rows,
              const int32_t[::1] names=None):
    """The lengths of the listed rows, and their values end to end; or the `names` that those index."""
    cdef int32_t[::1] lengths = np.empty(rows.shape[0], np.int32)
    cdef int64_t i, k, count = 0
    cdef bint renames = names is not None
    for i in range(rows.shape[0]):
        lengths[i] = indptr[rows[i] + 1] - indptr[rows[i]]
        count += lengths[i]
    cdef int32_t[::1] taken = np.empty(count, np.int32)
    count = 0
    for i in range(rows.shape[0]):
        for k in range(indptr[rows[i]], indptr[rows[i] + 1]):
            taken[count] = names[values[k]] if renames else values[k]
            count += 1
    return lengths.base, taken.base


def localize(int32_t[::1] names, int32_t first, int32_t end):
    """In place: number first:end from 0, and then the other names in ascending order. Returns those."""
    cdef int32_t[:, ::1] table = np.full((1024, 2), -1, np.int32), smaller
    cdef int32_t* slot
    cdef int32_t count = 0, own = end - first
    cdef int64_t i, k
    for i in range(names.shape[0]):
        if first <= names[i] < end:
            names[i] -= first
            continue
        if 2 * <int64_t>count > table.shape[0]:
            smaller, table = table, np.full((4 * table.shape[0], 2), -1, np.int32)
            for k in range(smaller.shape[0]):
                if smaller[k, 0] >= 0:
                    slot = _slot(&table[0, 0], table.shape[0], smaller[k, 0])
                    slot[0], slot[1] = smaller[k, 0], smaller[k, 1]
        slot = _slot(&table[0, 0], table.shape[0], names[i])
        if slot[0] < 0:
            slot[0], slot[1], count = names[i], count, count + 1
        names[i] = own + slot[1]
    pairs = table.base.compress(table.base[:, 0] >= 0, axis=0)
    keys = np.sort(pairs[:, 0].astype(np.int64) << 32 | pairs[:, 1])
    cdef int32_t[::1] number = np.empty(count, np.int32)
    number.base[keys & 0xFFFFFFFF] = np.arange(own, own + count)
    for i in range(names.shape[0]):
        if names[i] >= own:
            names[i] = number[names[i] - own]
    return (keys >> 32).astype(np.int32)


def look_up(int32_t[::1] names, const int32_t[::1] known, int32_t otherwise):
    """In place: the position of each name among the known ones."""
    cdef int32_t[:, ::1] table = np.full((8 << int(known.shape[0]).bit_length() >> 1, 2), -1, np.int32)
    cdef int32_t* slot
    cdef int64_t i
    for i in range(known.shape[0]):
        slot = _slot(&table[0, 0], table.shape[0], known[i])
        slot[0], slot[1] = known[i], i
    for i in range(names.shape[0]):
        slot = _slot(&table[0, 0], table.shape[0], names[i])
        names[i] = slot[1] if slot[0] >= 0 else otherwise


cdef inline int32_t* _slot(int32_t* table, int64_t size, int32_t name) noexcept:
    """In a hash table of pairs: that which starts with the name, or a free one. Runs of 8 stay together."""
    cdef uint64_t k = ((<uint64_t>(name >> 3) * 0x9E3779B97F4A7C15ULL) >> 29) + (name & 7) & (size - 1)
    while table[2 * k] >= 0 and table[2 * k] != name:
        k = (k + 1) & (size - 1)
    return table + 2 * k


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
