from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.archive cimport Archive
from pcstrum._fronts.blr.clusters cimport Clusters
from pcstrum._fronts.blr.interpolation cimport Interpolation
from pcstrum._fronts.blr.product cimport Term
from pcstrum._fronts.dense.elimination cimport Panel, Pivoting
from pcstrum._fronts.dense.stage cimport Stage
from pcstrum._fronts.interface cimport Vectors
from pcstrum._fronts.layout cimport Factorization


cdef struct CompressedStage:    # those of a front follow each other in one array
    Stage stage                 # on the skeletons
    Interpolation[2] interpolation
    int number
    int first                   # of its own pivots, in the front
    int pivots


cdef CompressedStage* new_stages(const Clusters* clusters) noexcept nogil
cdef Panel new_stage_panel(const Clusters* clusters, const CompressedStage* s, int received) noexcept nogil
cdef Term eliminate_stage(const Clusters* clusters, CompressedStage* s, Panel panel,
                          Pivoting pivoting) noexcept nogil
cdef Term eliminate_skeletons(const Clusters* clusters, CompressedStage* s, Matrix pivot, Term term,
                              Pivoting pivoting) noexcept nogil
cdef Matrix front_vectors(const Vectors* x) noexcept nogil
cdef void compressed_forward(const CompressedStage* s, const Vectors* x, Matrix sums) noexcept nogil
cdef void compressed_backward(const CompressedStage* s, const Vectors* x, Matrix known) noexcept nogil
cdef void archive_stages(Archive* a, const Factorization* f, int front) noexcept nogil
