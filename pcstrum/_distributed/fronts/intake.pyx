"""The rows of a solve's vectors that belong to delayed pivots, between the processes of a shared front.

On one process a delayed pivot keeps its slot. But the owner of a stage does not have the slots of the other
processes' subtrees, so its vectors have spare rows for all the pivots that its stages take over. Their values
come and go with the sum that the processes form of the stage's own rows.
"""

from libc.string cimport memset

from pcstrum._dense.entrywise cimport copy, set_zero
from pcstrum._dense.indexed cimport gather_rows, scatter_rows
from pcstrum._dense.matrix cimport SCRATCH, new_vectors, row_block, rows_from
from pcstrum._distributed.fronts.sharing cimport has_intakes
from pcstrum._distributed.messages cimport allreduce, allreduce_ints
from pcstrum._fronts.archive cimport archive_array, archive_number, make_room, require, require_indices
from pcstrum._fronts.dense.elimination cimport delayed_count
from pcstrum._fronts.dense.stage cimport delayed_slot
from pcstrum._runtime.team cimport keep, release_scratch, scratch, scratch_mark


cdef void new_intakes(const Sharing* s, int front, int stages) noexcept nogil:
    s.intakes[front] = <Intake*>memset(keep(stages * sizeof(Intake)), 0, stages * sizeof(Intake))


cdef void note_sent(Intake* intake, int room, int first, const Stage* sender) noexcept nogil:
    """Its delayed pivots have the places from `first` on. This process sends `room` pivots in all."""
    cdef int k
    if room and not intake.sent:
        intake.places, intake.slots = <int*>keep(room * sizeof(int)), <int*>keep(room * sizeof(int))
    for k in range(delayed_count(&sender.elimination)):
        intake.places[intake.sent], intake.slots[intake.sent] = first + k, delayed_slot(sender, k)
        intake.sent += 1


cdef void take_spare_rows(const Sharing* s, int* slots, int count, Intake* intake) noexcept nogil:
    """OUT the `slots` of the pivots that a stage of this process takes over."""
    cdef int k
    intake.spare = s.f.tree.size + s.spare_rows[0]
    s.spare_rows[0] += count
    for k in range(count):
        slots[k] = intake.spare + k


cdef void count_intakes(const Sharing* s, int front, int stages) noexcept nogil:
    """Once all stages have been eliminated, every process learns how many pivots each took over."""
    cdef int* counts = <int*>scratch(stages * sizeof(int))
    cdef int k
    for k in range(stages):
        counts[k] = s.intakes[front][k].sent
    allreduce_ints(&s.group, counts, stages)
    for k in range(stages):
        s.intakes[front][k].count = counts[k]


cdef void archive_intakes(Archive* a, const Sharing* s, int front, int stages) noexcept nogil:
    cdef int k, rows = s.f.tree.size + s.spare_rows[0]
    cdef Intake* intake
    make_room(a, s.intakes + front, stages, sizeof(Intake))
    for k in range(stages if has_intakes(s, a) else 0):
        intake = s.intakes[front] + k
        archive_number(a, &intake.count)
        archive_number(a, &intake.spare)
        archive_number(a, &intake.sent)
        archive_array(a, &intake.places, intake.sent, sizeof(int))
        archive_array(a, &intake.slots, intake.sent, sizeof(int))
        if a.loads:
            require(not intake.spare or intake.count <= rows - intake.spare)
            require_indices(intake.places, intake.sent, intake.count)
            require_indices(intake.slots, intake.sent, rows)


cdef void sum_for_stage(const Group* group, const Intake* intake, Matrix own, Matrix whole) noexcept nogil:
    """Going up: sum the stage's `own` rows, and bring its owner those of the pivots that it takes over."""
    if not intake.count:
        allreduce(group, own)
        return
    cdef void* mark = scratch_mark()
    cdef Matrix taken = _zero_rows(intake.count, own), sent = _zero_rows(intake.sent, own)
    gather_rows(whole, intake.slots, sent)
    scatter_rows(sent, intake.places, taken)
    _sum_both(group, own, taken)
    if intake.spare:
        copy(taken, row_block(whole, intake.spare, intake.count))
    release_scratch(mark)


cdef void spread_from_stage(const Group* group, const Intake* intake, Matrix own,
                            Matrix whole) noexcept nogil:
    """Going down: all get the `own` rows, which are zero except on its owner. The others go back."""
    if not intake.count:
        allreduce(group, own)
        return
    cdef void* mark = scratch_mark()
    cdef Matrix taken = _zero_rows(intake.count, own), sent = _zero_rows(intake.sent, own)
    if intake.spare:
        copy(row_block(whole, intake.spare, intake.count), taken)
    _sum_both(group, own, taken)
    gather_rows(taken, intake.places, sent)
    scatter_rows(sent, intake.slots, whole)
    release_scratch(mark)


cdef inline Matrix _zero_rows(int count, Matrix like) noexcept nogil:
    """As scratch."""
    cdef Matrix rows = new_vectors(count, like.cols, like.dtype, SCRATCH)
    set_zero(rows)
    return rows


cdef void _sum_both(const Group* group, Matrix upper, Matrix lower) noexcept nogil:
    cdef Matrix both = new_vectors(upper.rows + lower.rows, upper.cols, upper.dtype, SCRATCH)
    copy(upper, row_block(both, 0, upper.rows))
    copy(lower, rows_from(both, upper.rows))
    allreduce(group, both)
    copy(row_block(both, 0, upper.rows), upper)
    copy(rows_from(both, upper.rows), lower)
