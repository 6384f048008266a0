"""A Metropolis proposal that needs nothing but the public contract of a family."""

from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t

from cmix.families._family cimport Family
from cmix.numerics.buffers cimport Doubles, total_of


cdef class PseudoDataWalk:
    """A random walk on any family's parameters: draw made-up data, then parameters given those alone.

    The step is reversible with respect to the prior, and the more data it makes up, the shorter it is.
    """

    def __init__(self, Family family not None):
        self.family, self.x, self.T, self.totals = family, Doubles(), Doubles(), Doubles()

    cdef int step(self, const double* theta, Py_ssize_t size, double* out, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t S = self.family.n_statistics, s
        cdef int64_t count = size
        cdef double* totals = self.totals.reserve(S)
        self.family.fill_typical(self.x.reserve(size * self.family.width()), size)
        self.family.draw_many(theta, &count, 1, size, self.x.data, rng)
        self.family.statistics(self.x.data, size, self.T.reserve(size * S))
        for s in range(S):
            totals[s] = total_of(self.T.data + s * size, size)
        return self.family.update_many(totals, 1, out, rng)
