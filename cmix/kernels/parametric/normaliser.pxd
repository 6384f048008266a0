from cmix.constraints._selector cimport Selector
from cmix.families._family cimport Family
from cmix.numerics.buffers cimport Doubles


cdef class Normaliser:
    cdef Family family
    cdef Selector selector
    cdef Doubles x, T, density, chance
    # The relative error of the latest mass.
    cdef double error

    cdef double log_mass(self, const double* theta, const double* eta, const double* parameters,
                         bint accepted) except? -1 nogil
