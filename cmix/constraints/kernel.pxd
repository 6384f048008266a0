# The compiled contract of a constraint. Blocks are stored by column: coordinate j of point i is
# x[j * n + i]. Every thread gets a kernel of its own. See docs/extending.md.


cdef class ConstraintKernel:
    # out[i] = the probability that point i is accepted: 0 or 1 for a hard constraint.
    # `parameters` holds the current values of Constraint.parameters, in their order.
    cdef int probability(self, const double* x, Py_ssize_t n, const double* parameters,
                         double* out) except -1 nogil
