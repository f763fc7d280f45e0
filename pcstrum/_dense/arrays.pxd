from pcstrum._dense.matrix cimport Dtype, Matrix


cdef Dtype dtype_code(dtype) except *
cdef Matrix view_of(array) except *
cdef object array_of(Matrix a)
cdef void* data_of(array, dtype) except? NULL
