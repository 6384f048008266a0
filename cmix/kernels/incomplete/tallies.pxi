"""Points that are not held one by one: how many each component has, and bundles of them for a split or a merge."""

from libc.stdint cimport int64_t

from cmix.numerics.buffers cimport Doubles

import numpy as np


cdef class Tally:
    """So many points of a row are in a slot. Only the entries of inactive components outlive a sweep."""

    def __init__(self):
        self.entries = Doubles()

    cdef int append(self, Py_ssize_t row, Py_ssize_t slot, double count) except -1 nogil:
        (<Entry*>self.entries.reserve(3 * self.size + 3))[self.size] = Entry(row, slot, count)
        self.size += 1
        return 0

    cdef void keep_inactive(self, const double* weight, double sign, double* by_row) noexcept nogil:
        """Drop the entries of active components, and add sign * count of each other one to its row."""
        cdef Entry* entries = <Entry*>self.entries.data
        cdef Py_ssize_t kept = 0, i
        for i in range(self.size):
            if weight[<Py_ssize_t>entries[i].slot] == 0:
                by_row[<Py_ssize_t>entries[i].row] += sign * entries[i].count
                entries[kept] = entries[i]
                kept += 1
        self.size = kept

    cdef void add_by_row(self, double* by_row) noexcept nogil:
        cdef const Entry* entries = <Entry*>self.entries.data
        cdef Py_ssize_t i
        for i in range(self.size):
            by_row[<Py_ssize_t>entries[i].row] += entries[i].count

    cdef object array(self):
        return self.entries.array(3 * self.size).reshape(-1, 3)

    cdef int assign(self, table, Py_ssize_t n_rows, Py_ssize_t n_slots) except -1:
        if not np.all((table >= 0) & (table < [n_rows, n_slots, 2.0 ** 62]) & (table == np.floor(table))):
            raise ValueError("a count belongs to no row or no component")
        self.entries.assign(table, 3 * len(table))
        self.size = len(table)
        return 0


cdef class Bundles:
    """So many of a slot's observations, or of its rejections, have the same S statistics."""

    def __init__(self, Py_ssize_t S):
        self.S, self.entries, self.T = S, Doubles(), Doubles()

    cdef int append(self, Bundle bundle, const double* T, Py_ssize_t stride) except -1 nogil:
        cdef double* own = self.T.reserve((self.size + 1) * self.S) + self.size * self.S
        cdef Py_ssize_t s
        for s in range(self.S):
            own[s] = T[s * stride]
        (<Bundle*>self.entries.reserve(3 * self.size + 3))[self.size] = bundle
        self.size += 1
        self.n_points += bundle.copies
        return 0

    cdef const Bundle* at(self, Py_ssize_t i) noexcept nogil:
        return <Bundle*>self.entries.data + i

    cdef Py_ssize_t list_copies(self, Py_ssize_t slot, int64_t first, int64_t* out) noexcept nogil:
        """Write first + i for each copy in bundle i, if that is the slot's, and count them."""
        cdef Py_ssize_t n = 0, i, _copy
        for i in range(self.size):
            if self.at(i).slot == slot:
                for _copy in range(<Py_ssize_t>self.at(i).copies):
                    out[n] = first + i
                    n += 1
        return n

    cdef void forget(self) noexcept nogil:
        self.size = 0
        self.n_points = 0
