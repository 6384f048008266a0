"""The base class of compiled constraints."""


cdef class ConstraintKernel:
    """The compiled form of a constraint. Subclass it in Cython and return it from ``Constraint.kernel``."""

    cdef int probability(self, const double* x, Py_ssize_t n, const double* parameters,
                         double* out) except -1 nogil:
        with gil:
            raise NotImplementedError(f"{type(self).__name__} must implement probability")
