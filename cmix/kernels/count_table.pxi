"""A run of whole numbers, tabulated once, over which a family of counts can be summed."""

from libc.math cimport ceil, floor

from cmix.constraints._selector cimport Selector
from cmix.families._family cimport Family
from cmix.numerics.buffers cimport Doubles, add, copy


cdef class CountTable:
    def __init__(self, Family family not None, Selector selector not None):
        self.family, self.selector = family, selector
        self.x, self.T, self.log_base = Doubles(), Doubles(), Doubles()
        self.probability, self.parameters = Doubles(), Doubles()

    cdef int cover(self, double first, double last, const double* parameters) except -1 nogil:
        """Make the tables hold first, ..., last, with the selection at these parameters."""
        cdef Py_ssize_t i, m = self.selector.n_parameters
        cdef double margin = max(last - first, 32)
        if self.size == 0 or first < self.first or last >= self.first + self.size:
            if self.size and max(last, self.first + self.size) - min(first, self.first) < 8192:
                first, last = min(first, self.first), max(last, self.first + self.size - 1)
            self.first = ceil(max(first - margin // 2, self.family.lower))
            self.size = <Py_ssize_t>(floor(min(last + margin // 2, self.family.upper)) - self.first) + 1
            self.x.reserve(self.size)
            for i in range(self.size):
                self.x.data[i] = self.first + i
            self.family.statistics(self.x.data, self.size, self.T.reserve(self.size * self.family.n_statistics))
            self.family.log_base(self.x.data, self.size, self.log_base.reserve(self.size))
            self.selected = False
        self.parameters.reserve(m)
        for i in range(m):
            self.selected &= self.parameters.data[i] == parameters[i]
        if not self.selected:
            copy(self.parameters.data, parameters, m)
            self.selector.probability(self.x.data, self.size, parameters, self.probability.reserve(self.size))
            self.selected = True
        return 0

    cdef void log_pmf(self, const double* eta, Py_ssize_t start, Py_ssize_t n, double* out) noexcept nogil:
        cdef Py_ssize_t s
        copy(out, self.log_base.data + start, n)
        for s in range(self.family.n_statistics):
            add(out, self.T.data + s * self.size + start, eta[s], n)
