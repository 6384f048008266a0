from libc.math cimport INFINITY, M_SQRT1_2, erfc, exp, expm1, log, log1p, sqrt


cdef extern from "<math.h>" nogil:
    """
    #ifdef _WIN32
    #define lgamma_r(x, sign) lgamma(x)
    #else
    extern double lgamma_r(double, int *);
    #endif
    #define CMIX_LOG_2PI 1.8378770664093453
    """
    double lgamma_r(double x, int* sign)
    const double LOG_2PI "CMIX_LOG_2PI"


cdef inline double lgamma(double x) noexcept nogil:
    # POSIX's lgamma writes a global, which threads would fight over.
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


cdef inline double normal_quantile(double log_p) noexcept nogil:
    """The z at which log P(Z < z) = log_p, for p up to a half. Halley's method refines Hastings's approximation."""
    cdef double t = sqrt(-2 * log_p), gap, slope
    cdef double z = (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1 + t * (1.432788 + t * (0.189269 + t * 0.001308))) - t
    cdef int _step
    for _step in range(2 if t < 1e4 else 0):
        gap = log_normal_cdf(z)
        slope = exp(-0.5 * (z * z + LOG_2PI) - gap)
        gap = (gap - log_p) / slope
        z -= gap / (1 + 0.5 * gap * (z + slope))
    return z


cdef inline double normal_quantile_between(double a, double b, double u) noexcept nogil:
    """The u-quantile of Z, given that a < Z < b."""
    cdef double inside = log_normal_between(a, b), z
    cdef double below = log_add(log_normal_cdf(a), log(u) + inside)
    if inside == -INFINITY:
        return a if a > 0 else b
    if below < -0.69:
        z = normal_quantile(below)
    else:
        z = -normal_quantile(log_add(log_normal_cdf(-b), log1p(-u) + inside))
    return min(max(z, a), b)
