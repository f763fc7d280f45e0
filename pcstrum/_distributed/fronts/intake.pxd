from pcstrum._dense.matrix cimport Matrix
from pcstrum._distributed.fronts.sharing cimport Intake, Sharing
from pcstrum._distributed.messages cimport Group
from pcstrum._fronts.archive cimport Archive
from pcstrum._fronts.dense.stage cimport Stage


cdef void new_intakes(const Sharing* s, int front, int stages) noexcept nogil
cdef void note_sent(Intake* intake, int room, int first, const Stage* sender) noexcept nogil
cdef void take_spare_rows(const Sharing* s, int* slots, int count, Intake* intake) noexcept nogil
cdef void count_intakes(const Sharing* s, int front, int stages) noexcept nogil
cdef void archive_intakes(Archive* a, const Sharing* s, int front, int stages) noexcept nogil
cdef void sum_for_stage(const Group* group, const Intake* intake, Matrix own, Matrix whole) noexcept nogil
cdef void spread_from_stage(const Group* group, const Intake* intake, Matrix own, Matrix whole) noexcept nogil
