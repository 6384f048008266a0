"""The parameters of a selection, given the points that it accepted and those imputed as rejected."""

from libc.math cimport INFINITY, fabs
from numpy.random cimport bitgen_t

from cmix.constraints._selector cimport Selector
from cmix.numerics.buffers cimport Doubles
from cmix.numerics.priors cimport Prior, Scalars

import numpy as np


cdef class SelectionMoves:
    """Slice moves on one parameter at a time, whose widths are tuned in warm-up."""

    def __init__(self, Selector selector not None, Scalars scalars not None, accepted):
        accepted = selector.deciding_rows(accepted)
        self.selector, self.scalars, self.n_accepted = selector, scalars, len(accepted)
        self.values, self.widths = Doubles(scalars.typical()), Doubles(np.ones(scalars.n_free))
        self.accepted, self.rejected = Doubles(accepted.T), Doubles()

    def get_state(self):
        return {"selection": self.values.array(self.scalars.size), "widths": self.widths.array(self.scalars.n_free)}

    def set_state(self, state):
        self.values.assign(state["selection"], self.scalars.size)
        self.widths.assign(state["widths"], self.scalars.n_free)

    cdef int update(self, Imputer imputer, Imputer other, bint tune, bitgen_t* rng) except -1 nogil:
        """`other` holds the rejections of a second sample, or is None."""
        cdef Py_ssize_t d = self.selector.dim, first = imputer.n_kept, i, j
        cdef double before, after, step
        cdef void* prior
        if self.scalars.n_free == 0:
            return 0
        self.n_rejected = first + (0 if other is None else other.n_kept)
        self.rejected.reserve(self.n_rejected * d)
        for i in range(self.n_rejected):
            for j in range(d):
                self.rejected.data[j * self.n_rejected + i] = (
                    imputer.kept_x.data[i * d + j] if i < first else other.kept_x.data[(i - first) * d + j])
        for i in range(self.scalars.n_free):
            prior, self.moving = self.scalars.pointers[i], self.scalars.index[i]
            before = self.values.data[self.moving]
            after = (<Prior>prior).slice_step(before, log_likelihood, <void*>self, self.widths.data[i], rng)
            self.values.data[self.moving] = after
            if tune:
                step = fabs((<Prior>prior).to_free(after) - (<Prior>prior).to_free(before))
                self.widths.data[i] = max(0.9 * self.widths.data[i] + 0.4 * step, 1e-12)
        return 0


cdef double log_likelihood(void* moves, double value) except? -1 nogil:
    return log_likelihood_at(<SelectionMoves>moves, value)


cdef double log_likelihood_at(SelectionMoves moves, double value) except? -1 nogil:
    moves.values.data[moves.moving] = value
    cdef double total = moves.selector.log_likelihood(moves.accepted.data, moves.n_accepted, moves.values.data, True)
    if total > -INFINITY:
        total += moves.selector.log_likelihood(moves.rejected.data, moves.n_rejected, moves.values.data, False)
    return total
