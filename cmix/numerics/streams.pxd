from libc.stdint cimport int64_t, uint64_t
from numpy.random cimport bitgen_t


cdef struct Stream:
    uint64_t state[4]
    bitgen_t bitgen

cdef bitgen_t* open_stream(Stream* stream, uint64_t key, uint64_t step, uint64_t part) noexcept nogil

cdef double normal(bitgen_t* rng) noexcept nogil
cdef double gamma(bitgen_t* rng, double shape) noexcept nogil
cdef double log_gamma_variate(bitgen_t* rng, double shape) noexcept nogil
cdef double relaxed_normal(bitgen_t* rng, double current) noexcept nogil
cdef double relaxed_gamma(bitgen_t* rng, double shape, double current) noexcept nogil
cdef double poisson(bitgen_t* rng, double rate) noexcept nogil
cdef int64_t binomial(bitgen_t* rng, int64_t n, double p) noexcept nogil
cdef void multinomial(bitgen_t* rng, int64_t n, const double* weight, Py_ssize_t k, double total,
                      int64_t* counts) noexcept nogil


cdef inline uint64_t random_bits(bitgen_t* rng) noexcept nogil:
    return rng.next_uint64(rng.state)


cdef inline double uniform(bitgen_t* rng) noexcept nogil:
    """Strictly between 0 and 1, so that its logarithm is finite."""
    return (<int64_t>(random_bits(rng) >> 12) + 0.5) * 2.220446049250313e-16


cdef inline double reflected(double current, double fresh) noexcept nogil:
    """Over-relaxation (Adler 1981): a standard normal on the other side of 0, given an independent one.

    In a Gibbs sampler whose blocks are tightly coupled, that turns a random walk into steady motion.
    """
    return -0.96 * current + 0.28 * fresh


cdef inline Py_ssize_t random_index(bitgen_t* rng, Py_ssize_t n) noexcept nogil:
    return <Py_ssize_t>(uniform(rng) * n)


cdef inline Py_ssize_t categorical(bitgen_t* rng, const double* weight, Py_ssize_t k,
                                   double total) noexcept nogil:
    """An index drawn in proportion to `weight`, whose sum is `total`."""
    cdef double left = uniform(rng) * total
    cdef Py_ssize_t i, last = 0
    for i in range(k):
        if weight[i] > 0:
            last = i
            left -= weight[i]
            if left < 0:
                break
    return last
