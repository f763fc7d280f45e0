"""The sparse assignment problem, by Bertsekas's auction with Goldberg and Kennedy's global price updates.

A row pays for a column the cost of their entry plus the column's price. Throughout, no matched row pays more
than epsilon above its cheapest column. A perfect matching is then within epsilon of the optimum for each row
in which the two differ.
"""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t, uint8_t

from pcstrum._analysis.preparation.entries cimport find_entry

cdef double RESOLUTION = 1e-15  # the least relative rise of a price, which rounding cannot swallow
cdef double SOLE_CHOICE_MARGIN = 20  # stands in for the infinite bid of a row with one entry
cdef int64_t PASSES_BETWEEN_UPDATES = 3  # bidding then takes about as long as the updates

cdef enum:
    NONE = -1  # no partner; no place in the heap


cdef struct CostLines:  # the rows, or the columns, of the matrix of costs
    const int64_t* indptr
    const int32_t* indices
    const double* costs


cdef struct Choice:
    int64_t position  # of an entry
    double payment  # for its column
    double alternative  # the least payment for another column


cdef struct HeapItem:
    double rise
    int32_t column


cdef struct PriorityQueue:
    HeapItem* nodes  # the least rise first
    int32_t* place_of  # per column
    int64_t size


@cython.final
cdef class Auction:
    """Matches the rows of a square CSR matrix of finite costs to its columns, at prices near the given ones.

    It raises LinAlgError if there is no perfect matching.
    """

    cdef readonly object column_of, prices
    cdef readonly int64_t entries_read
    cdef object preferred_prices
    cdef list storage  # owns what the pointers below point to
    cdef CostLines rows, columns
    cdef int64_t size, first_free, free_count
    cdef double epsilon
    cdef double* price
    cdef double* matched_cost  # per row
    cdef int32_t* matched_column
    cdef int32_t* matched_row
    cdef int32_t* free_rows  # a circular queue
    cdef uint8_t* reached  # per free row, in `raise_prices`
    cdef PriorityQueue heap

    def __init__(self, costs, prices):
        if not np.diff(costs.indptr).all():
            raise np.linalg.LinAlgError("a row has no entry")
        self.size, self.preferred_prices, self.storage = len(prices), prices, []
        self.rows, self.columns = self.lines(costs), self.lines(costs.tocsc())
        self.column_of, self.prices = np.full(self.size, NONE, np.int32), np.array(prices, np.float64)
        self.price = <double*> self.kept(self.prices)
        self.matched_cost = <double*> self.kept(np.empty(self.size))
        self.matched_column = <int32_t*> self.kept(self.column_of)
        self.matched_row = <int32_t*> self.kept(self.column_of.copy())
        self.free_rows = <int32_t*> self.kept(np.empty(self.size, np.int32))
        self.reached = <uint8_t*> self.kept(np.empty(self.size, np.uint8))
        self.heap.nodes = <HeapItem*> self.kept(np.empty(self.size * sizeof(HeapItem), np.uint8))
        self.heap.place_of = <int32_t*> self.kept(np.empty(self.size, np.int32))

    def run(self, double epsilon, double max_entries_read=INFINITY):
        """Match all rows, keeping what an earlier run matched within `epsilon`. False if the budget ran out.

        The prices end as the highest that suit the matching and exceed none of the preferred ones. Those of
        the bidding would do as well, but can drift by epsilon from each column to the next.
        """
        self.epsilon = epsilon
        self.free_overpaying_rows()
        self.bid()
        while self.free_count:
            PyErr_CheckSignals()
            if self.entries_read > max_entries_read:
                return False
            # Bids pass news on by one column at a time. This points every row to the nearest free column.
            limits = np.zeros(self.size)
            limits[self.column_of[self.column_of != NONE]] = INFINITY
            if self.raise_prices(limits):
                raise np.linalg.LinAlgError("a row has no augmenting path")
            self.bid()
        self.raise_prices(self.preferred_prices - self.prices)
        return True

    cdef void* kept(self, array) except NULL:
        self.storage.append(array)
        return <void*> <size_t> array.ctypes.data

    cdef CostLines lines(self, matrix) except *:
        return CostLines(
            <int64_t*> self.kept(np.ascontiguousarray(matrix.indptr, np.int64)),
            <int32_t*> self.kept(np.ascontiguousarray(matrix.indices, np.int32)),
            <double*> self.kept(np.ascontiguousarray(matrix.data, np.float64)),
        )

    cdef void free_overpaying_rows(self) noexcept:
        """Queue them with those that were free."""
        cdef int32_t row, column
        self.first_free = self.free_count = 0
        for row in range(self.size):
            column = self.matched_column[row]
            if column != NONE:
                if self.matched_cost[row] + self.price[column] <= self.cheapest(row).payment + self.epsilon:
                    continue
                self.matched_row[column] = NONE
            self.set_free(row)

    cdef void bid(self) noexcept:
        """Free rows take their cheapest columns in turn. One that ousts another pays as much as it may."""
        cdef int64_t limit = self.entries_read + PASSES_BETWEEN_UPDATES * self.rows.indptr[self.size]
        cdef int32_t row, column
        cdef double margin
        cdef Choice choice
        with nogil:
            while self.free_count and self.entries_read < limit:
                row = self.next_free()
                choice = self.cheapest(row)
                self.prefer_exchange(row, &choice)
                column = self.rows.indices[choice.position]
                if self.matched_row[column] == NONE:
                    self.price[column] += self.epsilon / 4  # so that near ties go to columns still free
                else:
                    self.set_free(self.matched_row[column])
                    margin = choice.alternative - choice.payment
                    if margin == INFINITY:
                        margin = SOLE_CHOICE_MARGIN
                    self.price[column] += max(margin + self.epsilon, RESOLUTION * fabs(self.price[column]))
                self.matched_row[column], self.matched_column[row] = row, column
                self.matched_cost[row] = self.rows.costs[choice.position]

    cdef inline Choice cheapest(self, int32_t row) noexcept nogil:
        cdef int64_t position, first = self.rows.indptr[row], last = self.rows.indptr[row + 1]
        cdef double payment
        cdef Choice choice = Choice(first, INFINITY, INFINITY)
        self.entries_read += last - first
        for position in range(first, last):
            payment = self.rows.costs[position] + self.price[self.rows.indices[position]]
            choice.position = position if payment < choice.payment else choice.position
            choice.alternative = min(choice.alternative, max(choice.payment, payment))
            choice.payment = min(choice.payment, payment)
        return choice

    cdef inline void prefer_exchange(self, int32_t row, Choice* choice) noexcept nogil:
        """In a near tie, take the column of the row that took this row's.

        Exchanges are 2 x 2 pivots, and keep more of a saddle point's symmetry than longer cycles do.
        Half of epsilon is left for the price to rise by.
        """
        cdef int32_t partner = self.matched_row[row]
        cdef int64_t position
        cdef double payment
        if partner == NONE:
            return
        position = find_entry(self.rows.indptr, self.rows.indices, row, partner)
        if position < 0 or position == choice.position:
            return
        payment = self.rows.costs[position] + self.price[partner]
        if payment <= choice.payment + self.epsilon / 2:
            choice[0] = Choice(position, payment, choice.payment)

    cdef inline void set_free(self, int32_t row) noexcept nogil:
        cdef int64_t place = self.first_free + self.free_count
        self.free_rows[place if place < self.size else place - self.size] = row
        self.free_count += 1
        self.matched_column[row] = NONE

    cdef inline int32_t next_free(self) noexcept nogil:
        cdef int32_t row = self.free_rows[self.first_free]
        self.first_free = self.first_free + 1 if self.first_free + 1 < self.size else 0
        self.free_count -= 1
        return row

    cdef int64_t raise_prices(self, double[::1] rises) noexcept:
        """Raise the prices as far as epsilon allows, but by `rises` at most, which is overwritten.

        This is Dijkstra's search from the columns with a finite limit. It stops at the last free row, and
        returns how many of them it cannot reach.
        """
        cdef int32_t k
        cdef int64_t unreached = self.free_count
        cdef HeapItem settled = HeapItem(0, NONE)
        with nogil:
            self.heap.size = 0
            for k in range(self.size):
                self.reached[k], self.heap.place_of[k] = False, NONE
                if rises[k] < INFINITY:
                    promote(&self.heap, HeapItem(rises[k], k))
            while self.heap.size and (unreached or not self.free_count):
                settled = pop(&self.heap)
                unreached -= self.limit_alternatives(settled, &rises[0])
            for k in range(self.size):
                self.price[k] += min(rises[k], settled.rise)
        return unreached

    cdef inline int64_t limit_alternatives(self, HeapItem settled, double* rises) noexcept nogil:
        """Limit the price for each row that could take the settled column; count the free ones first met."""
        cdef int64_t position, newly_reached = 0
        cdef int64_t first = self.columns.indptr[settled.column]
        cdef int64_t last = self.columns.indptr[settled.column + 1]
        cdef int32_t row, column
        cdef double rise, ceiling = self.price[settled.column] + settled.rise + self.epsilon
        self.entries_read += last - first
        for position in range(first, last):
            row = self.columns.indices[position]
            column = self.matched_column[row]
            if column == NONE:
                newly_reached += not self.reached[row]
                self.reached[row] = True
                continue
            rise = ceiling + self.columns.costs[position] - self.matched_cost[row] - self.price[column]
            rise = max(rise, settled.rise)  # against rounding, which could reopen a settled column
            if rise < rises[column]:
                rises[column] = rise
                promote(&self.heap, HeapItem(rise, column))
        return newly_reached


cdef inline void put(PriorityQueue* heap, HeapItem node, int64_t place) noexcept nogil:
    heap.nodes[place] = node
    heap.place_of[node.column] = <int32_t> place


cdef inline void sift_up(PriorityQueue* heap, HeapItem node, int64_t place) noexcept nogil:
    while place > 0 and heap.nodes[(place - 1) >> 1].rise > node.rise:
        put(heap, heap.nodes[(place - 1) >> 1], place)
        place = (place - 1) >> 1
    put(heap, node, place)


cdef inline void promote(PriorityQueue* heap, HeapItem node) noexcept nogil:
    """Insert the column, or give it a smaller rise."""
    cdef int64_t place = heap.place_of[node.column]
    if place == NONE:
        place = heap.size
        heap.size += 1
    sift_up(heap, node, place)


cdef inline HeapItem pop(PriorityQueue* heap) noexcept nogil:
    """The gap at the top sinks to a leaf, and the last node rises from there."""
    cdef HeapItem top = heap.nodes[0]
    cdef int64_t gap = 0, child = 1
    heap.size -= 1
    while child + 1 < heap.size:
        child += heap.nodes[child + 1].rise < heap.nodes[child].rise
        put(heap, heap.nodes[child], gap)
        gap, child = child, 2 * child + 1
    if child < heap.size:
        put(heap, heap.nodes[child], gap)
        gap = child
    sift_up(heap, heap.nodes[heap.size], gap)
    return top
