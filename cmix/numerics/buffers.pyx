"""Memory that compiled code can grow without the GIL, and checked pointers into NumPy arrays."""

cimport numpy as cnp
from cpython.exc cimport PyErr_Occurred
from cpython.time cimport monotonic
from libc.stdlib cimport free, realloc

import numpy as np

cnp.import_array()


cdef int out_of_memory() except -1 with gil:
    raise MemoryError("the sampler ran out of memory: fit fewer rows, components or draws")


cdef void* grown(void* data, Py_ssize_t* capacity, Py_ssize_t size) except NULL nogil:
    """Room for `size` eight-byte items. Old items stay and new ones are zero."""
    cdef Py_ssize_t wanted = max(size + size // 4, 8)
    cdef char* fresh = <char*>realloc(data, 8 * wanted)
    if fresh == NULL:
        out_of_memory()
    memset(fresh + 8 * capacity[0], 0, 8 * (wanted - capacity[0]))
    capacity[0] = wanted
    return fresh


cdef class Doubles:
    def __cinit__(self, values=None):
        if values is None:
            self.reserve(0)
        else:
            self.assign(values, np.size(values))

    def __dealloc__(self):
        free(self.data)

    cdef double* reserve(self, Py_ssize_t size) except NULL nogil:
        if size > self.capacity or self.data == NULL:
            self.data = <double*>grown(self.data, &self.capacity, size)
        return self.data

    cdef object array(self, Py_ssize_t size):
        return array_of(self.reserve(size), size)

    cdef int assign(self, values, Py_ssize_t size) except -1:
        values = plain(values)
        cdef double* source = doubles(values, size)
        copy(self.reserve(size), source, size)
        return 0


cdef class Integers:
    def __cinit__(self):
        self.reserve(0)

    def __dealloc__(self):
        free(self.data)

    cdef int64_t* reserve(self, Py_ssize_t size) except NULL nogil:
        if size > self.capacity or self.data == NULL:
            self.data = <int64_t*>grown(self.data, &self.capacity, size)
        return self.data

    cdef object array(self, Py_ssize_t size):
        out = np.empty(size, dtype=np.int64)
        memcpy(integers(out, size), self.reserve(size), 8 * size)
        return out


cdef object plain(values):
    """Contiguous and aligned floats. An array that came over a network need not be aligned."""
    return cnp.PyArray_FROM_OTF(values, cnp.NPY_FLOAT64, cnp.NPY_ARRAY_CARRAY_RO | cnp.NPY_ARRAY_FORCECAST)


cdef void* checked(array, int kind, Py_ssize_t size) except NULL:
    # Every pointer that a kernel follows comes through here, so a damaged state cannot overrun an array.
    if not (isinstance(array, np.ndarray) and cnp.PyArray_ISCARRAY_RO(array)
            and cnp.PyArray_EquivTypenums(cnp.PyArray_TYPE(array), kind) and cnp.PyArray_SIZE(array) == size):
        raise ValueError(f"expected a contiguous {cnp.PyArray_DescrFromType(kind)} array of {size} values")
    return cnp.PyArray_DATA(array)


cdef double* doubles(array, Py_ssize_t size) except NULL:
    return <double*>checked(array, cnp.NPY_FLOAT64, size)


cdef int64_t* integers(array, Py_ssize_t size) except NULL:
    return <int64_t*>checked(array, cnp.NPY_INT64, size)


cdef int32_t* labels_of(array, Py_ssize_t size) except NULL:
    return <int32_t*>checked(array, cnp.NPY_INT32, size)


cdef object array_of(const double* data, Py_ssize_t size):
    out = np.empty(size)
    if size:
        copy(doubles(out, size), data, size)
    return out


cdef int reraise() except -1:
    return -1 if PyErr_Occurred() != NULL else 0


cdef object pending_error():
    """The exception that an unchecked call left behind, or None. It is no longer pending afterwards."""
    try:
        reraise()
    except BaseException as error:
        return error


cdef double seconds_now() noexcept nogil:
    return monotonic()
