"""Random streams addressed by (key, step, part), and NumPy's variates on them.

A stream is a pure function of its address. A chain therefore has no generator state to save, and a
shard draws the same numbers on whichever thread or machine runs it.
"""

from libc.math cimport cbrt, log, sqrt
from libc.stdint cimport uint32_t
from libc.string cimport memcpy
from numpy.random.c_distributions cimport (
    binomial_t,
    random_binomial,
    random_poisson,
    random_standard_gamma,
    random_standard_normal,
)


cdef extern from "streams.h" nogil:
    uint64_t cmix_splitmix(uint64_t* counter)
    uint64_t cmix_next64(void* state)
    uint32_t cmix_next32(void* state)
    double cmix_next_double(void* state)


cdef bitgen_t* open_stream(Stream* stream, uint64_t key, uint64_t step, uint64_t part) noexcept nogil:
    cdef int word
    key = cmix_splitmix(&key) ^ step
    key = cmix_splitmix(&key) ^ part
    key = cmix_splitmix(&key)
    for word in range(4):
        stream.state[word] = cmix_splitmix(&key)
    stream.bitgen.state = stream.state
    stream.bitgen.next_uint64 = cmix_next64
    stream.bitgen.next_uint32 = cmix_next32
    stream.bitgen.next_double = cmix_next_double
    stream.bitgen.next_raw = cmix_next64
    return &stream.bitgen


cdef double normal(bitgen_t* rng) noexcept nogil:
    return random_standard_normal(rng)


cdef double gamma(bitgen_t* rng, double shape) noexcept nogil:
    return random_standard_gamma(rng, shape)


cdef double log_gamma_variate(bitgen_t* rng, double shape) noexcept nogil:
    """The logarithm of a Gamma(shape) variate, which stays finite for a shape of 1e-4."""
    if shape >= 1:
        return log(max(gamma(rng, shape), 1e-300))
    return log(max(gamma(rng, shape + 1), 1e-300)) + log(uniform(rng)) / max(shape, 1e-290)


cdef double relaxed_normal(bitgen_t* rng, double current) noexcept nogil:
    """A Markov step that keeps the standard normal."""
    return reflected(current, normal(rng))


cdef inline double cube_root(double x) noexcept nogil:
    """Two of Halley's steps, good to 1e-14, from a third of the exponent. That is quicker than libm."""
    cdef uint64_t bits
    cdef double root, cube
    cdef int _step
    if not 1e-30 < x < 1e30:
        return cbrt(x)
    memcpy(&bits, &x, 8)
    bits = bits // 3 + 0x2a9f789300000000ULL
    memcpy(&root, &bits, 8)
    for _step in range(2):
        cube = root * root * root
        root *= (cube + 2 * x) / (2 * cube + x)
    return root


cdef double relaxed_gamma(bitgen_t* rng, double shape, double current) noexcept nogil:
    """A Markov step that keeps Gamma(shape): a reflection of its nearly normal cube root, made exact."""
    if shape < 2:
        return gamma(rng, shape)
    cdef double center = shape - 1.0 / 3, scale = 3 * sqrt(shape - 1.0 / 3), root = cube_root(current / center)
    cdef double before = scale * (root - 1), after = relaxed_normal(rng, before)
    cdef double new_root = 1 + after / scale
    cdef double proposed = center * new_root * new_root * new_root
    if not new_root > 0:
        return current
    # A bound on the log ratio from its quartic term nearly always settles it, without a logarithm.
    cdef double u = uniform(rng), square = (new_root - 1) * (new_root - 1)
    if 0.75 * center * square * square < (1 - u) * min(new_root, 1):
        return proposed
    cdef double log_ratio = (3 * center * log(new_root / root) - proposed + current
                             + 0.5 * (after * after - before * before))
    return proposed if log(u) < log_ratio else current


cdef double poisson(bitgen_t* rng, double rate) noexcept nogil:
    # NumPy's sampler returns an int64. Far below that limit its noise is already lost in a double.
    return rate if rate > 1e18 else <double>random_poisson(rng, rate)


cdef int64_t binomial(bitgen_t* rng, int64_t n, double p) noexcept nogil:
    cdef binomial_t unused
    if n <= 0 or not p > 0:
        return 0
    if p >= 1:
        return n
    unused.has_binomial = 0
    return random_binomial(rng, p, n, &unused)


cdef void multinomial(bitgen_t* rng, int64_t n, const double* weight, Py_ssize_t k, double total,
                      int64_t* counts) noexcept nogil:
    """Counts of n draws with probabilities weight / total. What the weights leave of `total` gets none."""
    cdef Py_ssize_t i
    for i in range(k):
        counts[i] = 0
        if n > 0 and weight[i] > 0:
            counts[i] = n if weight[i] >= total * (1 - 1e-12) else binomial(rng, n, weight[i] / total)
            n -= counts[i]
            total -= weight[i]
