"""The ULV-like factorization and its solve. Each process has the steps of its nodes, and the shapes of all.

Each passes and gets the whole vectors, though between the two sweeps `x` holds its own steps alone.
"""

from pcstrum._dense.entrywise cimport set_zero
from pcstrum._dense.matrix cimport BORROWED, new_matrix
from pcstrum._distributed.hss.sweep cimport sweep_shared
from pcstrum._distributed.messages cimport Group, allreduce, broadcast, transfer, wait_all
from pcstrum._runtime.team cimport give_back, release_scratch, scratch_mark
from pcstrum.hss._basis cimport Basis
from pcstrum.hss._clusters cimport DOWN, FACTOR_NODE_COST, SOLVE_NODE_COST, UP
from pcstrum.hss._generators cimport own_slot
from pcstrum.hss._solve cimport UlvSolve, begin_backward, begin_forward, end_forward
from pcstrum.hss._ulv cimport UlvFactoring, begin_factoring, end_factoring, factor_node


cdef Ulv factor_ulv_shared(const Hss* hss, Owners owners, int top, Matrix inner) noexcept nogil:
    cdef void* mark = scratch_mark()
    cdef UlvFactoring f = begin_factoring(hss, top)
    sweep_shared(hss.tree, owners, top, UP, factor_node, _carry_remainder, &f, FACTOR_NODE_COST)
    if owners.of[top] == owners.group.me:
        end_factoring(&f, inner)
    broadcast(owners.group, owners.of[top], inner)
    release_scratch(mark)
    return f.ulv


cdef void _carry_remainder(void* context, const Group* group, int node, int source,
                           int target) noexcept nogil:
    cdef UlvFactoring* f = <UlvFactoring*>context
    cdef const Basis* basis = f.hss.nodes[node].basis
    if group.me == target:
        f.remainders[node] = new_matrix(basis[0].rank + basis[1].rank, basis[0].rank, f.hss.dtype, BORROWED)
    transfer(group, source, target, f.remainders[node])
    wait_all(group)
    if group.me == source:
        give_back(f.remainders[node].data)


cdef void ulv_forward_shared(const Ulv* ulv, Owners owners, int side, Matrix x,
                             Matrix outgoing) noexcept nogil:
    cdef void* mark = scratch_mark()
    cdef UlvSolve s = begin_forward(ulv, side, x)
    sweep_shared(ulv.tree, owners, ulv.top, UP, s.visit, _carry_vectors, &s, SOLVE_NODE_COST)
    if owners.of[ulv.top] == owners.group.me:
        end_forward(&s, side, outgoing)
    broadcast(owners.group, owners.of[ulv.top], outgoing)
    release_scratch(mark)


cdef void ulv_backward_shared(const Ulv* ulv, Owners owners, int side, Matrix x,
                              Matrix incoming) noexcept nogil:
    cdef void* mark = scratch_mark()
    cdef UlvSolve s = begin_backward(ulv, side, x, incoming)
    set_zero(x)
    sweep_shared(ulv.tree, owners, ulv.top, DOWN, s.visit, _carry_vectors, &s, SOLVE_NODE_COST)
    allreduce(owners.group, x)
    release_scratch(mark)


cdef void _carry_vectors(void* context, const Group* group, int node, int source, int target) noexcept nogil:
    cdef UlvSolve* s = <UlvSolve*>context
    transfer(group, source, target, own_slot(s.ulv.steps[node].basis[0], s.skeleton))
    transfer(group, source, target, own_slot(s.ulv.steps[node].basis[1], s.known))
