"""The parameters of a selection, given the points that it accepted and those imputed as rejected."""

from libc.math cimport INFINITY, fabs
from numpy.random cimport bitgen_t

from cmix.constraints._selector cimport Selector
from cmix.numerics.buffers cimport Doubles, copy
from cmix.numerics.priors cimport Prior, Scalars

import numpy as np


cdef struct Sample:
    double n, accepted


cdef class SelectionMoves:
    """Slice moves on one parameter at a time, whose widths are tuned in warm-up. With no selector there are none."""

    def __init__(self, Selector selector, Scalars scalars not None):
        self.selector, self.scalars = selector, scalars
        self.values, self.widths = Doubles(scalars.typical()), Doubles(np.ones(scalars.n_free))
        self.samples, self.points = Doubles(), Doubles()

    def get_state(self):
        return {"selection": self.values.array(self.scalars.size), "widths": self.widths.array(self.scalars.n_free)}

    def set_state(self, state):
        self.values.assign(state["selection"], self.scalars.size)
        self.widths.assign(state["widths"], self.scalars.n_free)

    cdef double* room_for(self, Py_ssize_t n, bint accepted) except NULL nogil:
        """Where the n points of one more sample go, by column."""
        cdef Py_ssize_t d = self.selector.dim
        (<Sample*>self.samples.reserve(2 * self.n_samples + 2))[self.n_samples] = Sample(n, accepted)
        self.n_samples += 1
        self.n_points += n
        return self.points.reserve(self.n_points * d) + (self.n_points - n) * d

    cdef int show(self, const double* x, Py_ssize_t n, bint accepted) except -1 nogil:
        if self.scalars.n_free and n:
            copy(self.room_for(n, accepted), x, n * self.selector.dim)
        return 0

    cdef int show_rejected(self, Imputer imputer) except -1 nogil:
        cdef Py_ssize_t n = imputer.n_kept, d = self.selector.dim, i, j
        if self.scalars.n_free == 0 or n == 0:
            return 0
        cdef double* x = self.room_for(n, False)
        for i in range(n):
            for j in range(d):
                x[j * n + i] = imputer.kept_x.data[i * d + j]
        return 0

    cdef int update(self, bint tune, bitgen_t* rng) except -1 nogil:
        """Move given all that has been shown, and then forget it."""
        cdef Py_ssize_t i
        cdef double before, after, step
        cdef void* prior
        for i in range(self.scalars.n_free):
            prior, self.moving = self.scalars.pointers[i], self.scalars.index[i]
            before = self.values.data[self.moving]
            after = (<Prior>prior).slice_step(before, log_likelihood, <void*>self, self.widths.data[i], rng)
            self.values.data[self.moving] = after
            if tune:
                step = fabs((<Prior>prior).to_free(after) - (<Prior>prior).to_free(before))
                self.widths.data[i] = max(0.9 * self.widths.data[i] + 0.4 * step, 1e-12)
        self.n_samples = self.n_points = 0
        return 0


cdef double log_likelihood(void* moves, double value) except? -1 nogil:
    return log_likelihood_at(<SelectionMoves>moves, value)


cdef double log_likelihood_at(SelectionMoves moves, double value) except? -1 nogil:
    cdef const Sample* samples = <Sample*>moves.samples.data
    cdef const double* x = moves.points.data
    cdef double total = 0
    cdef Py_ssize_t i, n
    moves.values.data[moves.moving] = value
    for i in range(moves.n_samples):
        n = <Py_ssize_t>samples[i].n
        if total > -INFINITY:
            total += moves.selector.log_likelihood(x, n, moves.values.data, samples[i].accepted != 0)
        x += n * moves.selector.dim
    return total
