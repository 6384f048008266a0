# The compiled contract of a component family: log f(x | theta) = eta(theta) . T(x) + log h(x).
# Blocks are stored by column: coordinate j of point i is x[j * n + i]. T's first entry is the constant 1,
# so totals[0] counts the points. Every thread gets a kernel of its own. See docs/extending.md.
from numpy.random cimport bitgen_t


cdef class FamilyKernel:
    cdef readonly Py_ssize_t dim, n_statistics, n_parameters
    cdef readonly bint conjugate
    cdef readonly dict shapes

    # out[s * n + i] = T_s(x_i)
    cdef int statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil
    # out[s] = eta_s(theta)
    cdef int natural(self, const double* theta, double* out) except -1 nogil
    # theta ~ the posterior given these totals, which is the prior when they are all 0
    cdef int draw_posterior(self, const double* totals, double* theta, bitgen_t* rng) except -1 nogil
    # n points from f(. | theta), coordinate j of point i at out[j * stride + i]
    cdef int draw(self, const double* theta, Py_ssize_t n, Py_ssize_t stride, double* out,
                  bitgen_t* rng) except -1 nogil
    # out[0] = log of the prior expectation of exp(eta . totals); needed only if `conjugate`
    cdef int log_marginal(self, const double* totals, double* out) except -1 nogil
    # out[i] = log h(x_i); 0 unless overridden
    cdef int log_base(self, const double* x, Py_ssize_t n, double* out) except -1 nogil
