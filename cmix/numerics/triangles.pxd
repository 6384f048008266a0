# Small symmetric and lower-triangular matrices, packed by rows: entry (i, j <= i) is at i (i + 1) / 2 + j.
# LAPACK would spend longer on its call than on a 2 x 2 factorisation.
from libc.math cimport log, sqrt


cdef inline Py_ssize_t row_start(Py_ssize_t i) noexcept nogil:
    return (i * (i + 1)) >> 1


cdef inline bint cholesky(double* a, Py_ssize_t d) noexcept nogil:
    """Replace a symmetric matrix by its lower factor. False if it is not positive definite."""
    # By columns, whose entries do not wait for each other.
    cdef Py_ssize_t i, j, k
    cdef double value, pivot
    cdef double* row
    cdef double* above
    for j in range(d):
        row = above = a + row_start(j)
        value = above[j]
        for k in range(j):
            value -= above[k] * above[k]
        if not value > 0:
            return False
        above[j] = sqrt(value)
        pivot = 1 / above[j]
        for i in range(j + 1, d):
            row += i
            value = row[j]
            for k in range(j):
                value -= row[k] * above[k]
            row[j] = value * pivot
    return True


cdef inline double log_diagonal(const double* lower, Py_ssize_t d) noexcept nogil:
    """The sum of the logarithms of the diagonal: half the log determinant of L L'."""
    cdef Py_ssize_t i
    cdef double product = 1, total = 0
    for i in range(d):
        product *= lower[row_start(i) + i]
        if not 1e-100 < product < 1e100:
            total += log(product)
            product = 1
    return total + log(product)


cdef inline void invert_lower(const double* lower, Py_ssize_t d, double* out) noexcept nogil:
    cdef Py_ssize_t i, j, k
    cdef double value, pivot
    for i in range(d):
        pivot = 1 / lower[row_start(i) + i]
        for j in range(i):
            value = 0
            for k in range(j, i):
                value -= lower[row_start(i) + k] * out[row_start(k) + j]
            out[row_start(i) + j] = value * pivot
        out[row_start(i) + i] = pivot


cdef inline void divide_lower(const double* c, const double* a, Py_ssize_t d, double* out) noexcept nogil:
    """out = C inverse(A), for two lower triangles."""
    cdef Py_ssize_t i, j, k
    cdef double value, pivot
    for j in range(d - 1, -1, -1):
        pivot = 1 / a[row_start(j) + j]
        for i in range(j, d):
            value = c[row_start(i) + j]
            for k in range(j + 1, i + 1):
                value -= out[row_start(i) + k] * a[row_start(k) + j]
            out[row_start(i) + j] = value * pivot


cdef inline void add_gram(const double* lower, Py_ssize_t d, double times, double* out) noexcept nogil:
    """out += times * L' L."""
    cdef Py_ssize_t i, j, k
    cdef const double* row
    for k in range(d):
        row = lower + row_start(k)
        for i in range(k + 1):
            for j in range(i + 1):
                out[row_start(i) + j] += times * row[i] * row[j]


cdef inline double whitened_square(const double* inverse, const double* x, const double* center,
                                   Py_ssize_t d) noexcept nogil:
    """|M (x - center)|^2 for a lower triangle M."""
    cdef Py_ssize_t i, j
    cdef double value, total = 0
    for i in range(d):
        value = 0
        for j in range(i + 1):
            value += inverse[j] * (x[j] - center[j])
        inverse += i + 1
        total += value * value
    return total


cdef inline void symmetric_times(const double* a, const double* x, Py_ssize_t d, double* out) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(d):
        out[i] = a[row_start(i) + i] * x[i]
        for j in range(i):
            out[i] += a[row_start(i) + j] * x[j]
            out[j] += a[row_start(i) + j] * x[i]
