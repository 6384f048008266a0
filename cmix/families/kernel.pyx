"""The base class of compiled families."""

import math


cdef int missing(FamilyKernel kernel, const char* method) except -1 with gil:
    raise NotImplementedError(f"{type(kernel).__name__} must implement {method.decode()}")


cdef class FamilyKernel:
    """The compiled form of a family. Subclass it in Cython and return it from ``ComponentFamily.kernel``.

    Parameters
    ----------
    dim : int
        The number of coordinates of a point.
    n_statistics : int
        The length of T(x), its leading 1 included.
    shapes : dict
        The name and shape of each parameter, in the order in which they lie in ``theta``.
    conjugate : bool
        Whether ``log_marginal`` is implemented.
    """

    def __init__(self, Py_ssize_t dim, Py_ssize_t n_statistics, shapes, bint conjugate=True):
        self.dim, self.n_statistics, self.conjugate = dim, n_statistics, conjugate
        self.shapes = {name: tuple(shape) for name, shape in shapes.items()}
        self.n_parameters = sum([math.prod(shape) for shape in self.shapes.values()])

    cdef int statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        return missing(self, "statistics")

    cdef int natural(self, const double* theta, double* out) except -1 nogil:
        return missing(self, "natural")

    cdef int draw_posterior(self, const double* totals, double* theta, bitgen_t* rng) except -1 nogil:
        return missing(self, "draw_posterior")

    cdef int draw(self, const double* theta, Py_ssize_t n, Py_ssize_t stride, double* out,
                  bitgen_t* rng) except -1 nogil:
        return missing(self, "draw")

    cdef int log_marginal(self, const double* totals, double* out) except -1 nogil:
        return missing(self, "log_marginal")

    cdef int log_base(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(n):
            out[i] = 0
        return 0
