from libc.math cimport INFINITY, M_SQRT1_2, erfc, exp, expm1, log, log1p


cdef extern from "<math.h>" nogil:
    """
    extern double lgamma_r(double, int *);
    #define CMIX_LOG_2PI 1.8378770664093453
    """
    double lgamma_r(double x, int* sign)
    const double LOG_2PI "CMIX_LOG_2PI"


cdef inline double lgamma(double x) noexcept nogil:
    # C's lgamma writes a global, which threads would fight over.
    cdef int sign
    return lgamma_r(x, &sign)


cdef inline double log_add(double a, double b) noexcept nogil:
    if a < b:
        a, b = b, a
    return a if b == -INFINITY else a + log1p(exp(b - a))


cdef inline double log_complement(double log_p) noexcept nogil:
    """log(1 - p)."""
    if log_p >= 0:
        return -INFINITY
    return log(-expm1(log_p)) if log_p > -0.7 else log1p(-exp(log_p))


cdef inline double log_normal_cdf(double z) noexcept nogil:
    cdef double r
    if z > 0:
        return log1p(-0.5 * erfc(z * M_SQRT1_2))
    if z > -35:
        return log(0.5 * erfc(-z * M_SQRT1_2))
    r = 1 / (z * z)
    return -0.5 * (z * z + LOG_2PI) - log(-z) + log1p(r * (-1 + r * (3 + r * (-15 + r * 105))))


cdef inline double log_normal_between(double a, double b) noexcept nogil:
    """log P(a < Z < b), accurate in both tails."""
    if not a < b:
        return -INFINITY
    if a > 0:
        a, b = -b, -a
    cdef double upper = log_normal_cdf(b)
    return upper if upper == -INFINITY else upper + log_complement(log_normal_cdf(a) - upper)
