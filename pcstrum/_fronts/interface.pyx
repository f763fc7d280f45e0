"""What every kind of front does. The walks over the tree know fronts through this class alone.

A kind has one instance, which holds nothing of any front. A front's factors hang from its one pointer
`factors` and lie in kept memory.

`factor`, `forward`, `backward` and `archive` run on a team and can leave by longjmp: see `_runtime/team.pyx`.
"""


cdef class FrontKind:
    """This base class does nothing, as suits a front that is listed in the tree but factored elsewhere."""

    cdef void factor(self, const Factorization* f, int front) noexcept nogil:
        """Form F = L U from the matrix's entries and the children's updates, which the caller then frees.

        Sets the front's `factors` and `update`, and these of its record: `entries`; `negative_pivots` and
        the determinant; and `hss_rank` if anything was dropped, which calls for a trial.
        """

    cdef void forward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        """x1 = L11^-1 x1, and x2 -= L21 x1. On side 1, U^T takes the place of L."""

    cdef void backward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        """x1 = U11^-1 (x1 - U12 x2). On side 1, L^T takes the place of U."""

    cdef void archive(self, const Factorization* f, int front, Archive* a) noexcept nogil:
        """Save or load all that `forward` and `backward` need. What it writes is part of a stable format."""

    cdef double largest_multiplier(self, const Factorization* f, int front) noexcept nogil:
        """The largest modulus in L21, by which an unstable front is told."""
        return 0

    cdef list hss_blocks(self, const Factorization* f, int front):
        """The first pivot, the end and the rank of each node in the HSS tree of the pivots."""
        return []
