from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset


cdef class Doubles:
    cdef double* data
    cdef Py_ssize_t capacity
    cdef double* reserve(self, Py_ssize_t size) except NULL nogil
    cdef object array(self, Py_ssize_t size)
    cdef int assign(self, values, Py_ssize_t size) except -1


cdef class Integers:
    cdef int64_t* data
    cdef Py_ssize_t capacity
    cdef int64_t* reserve(self, Py_ssize_t size) except NULL nogil
    cdef object array(self, Py_ssize_t size)


cdef object plain(values)
cdef double* doubles(array, Py_ssize_t size) except NULL
cdef int64_t* integers(array, Py_ssize_t size) except NULL
cdef int32_t* labels_of(array, Py_ssize_t size) except NULL
cdef object array_of(const double* data, Py_ssize_t size)
cdef object pending_error()
cdef double seconds_now() noexcept nogil


cdef inline void copy(double* to, const double* source, Py_ssize_t n) noexcept nogil:
    memcpy(to, source, n * sizeof(double))


cdef inline void clear(double* x, Py_ssize_t n) noexcept nogil:
    memset(x, 0, n * sizeof(double))


cdef inline void add(double* to, const double* source, double times, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        to[i] += times * source[i]


cdef inline double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(n):
        total += a[i] * b[i]
    return total


cdef inline double total_of(const double* x, Py_ssize_t n) noexcept nogil:
    # Four running sums, because one would wait for each addition in turn.
    cdef Py_ssize_t i = 0
    cdef double a = 0, b = 0, c = 0, d = 0
    while i + 4 <= n:
        a, b, c, d = a + x[i], b + x[i + 1], c + x[i + 2], d + x[i + 3]
        i += 4
    while i < n:
        a += x[i]
        i += 1
    return (a + b) + (c + d)
