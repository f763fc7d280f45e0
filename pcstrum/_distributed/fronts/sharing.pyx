"""The base of the shared kinds of front."""


cdef class SharedFrontKind(FrontKind):
    """Each factorization has its own instance. All processes of a front's group call a method together."""

    def __cinit__(self):
        self.is_shared = True
