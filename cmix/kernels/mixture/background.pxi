"""A share s of the observations that is uniform on a region of volume V, and has no rejections.

If m rows belong to a truncated mixture q and it has r rejections y, the joint density is

    (s / V)^(n - m) (1 - s)^m prod q(x) prod q(y) Gamma(m + r) / (Gamma(m) r!),

which has no Z in it. Given the rejections, (m + r) / m therefore takes the place of 1 / Z in the odds of one more
row. Where each component is truncated, a row's rejections are its own, and only a row with none can leave.
"""

from libc.math cimport INFINITY, exp, log, log1p
from libc.stdint cimport int32_t
from numpy.random cimport bitgen_t

from cmix.numerics.buffers cimport Doubles
from cmix.numerics.priors cimport Prior
from cmix.numerics.simd cimport scratch_size, simd
from cmix.numerics.streams cimport uniform

import numpy as np

from cmix.description import is_prior


cdef enum:
    # The label of a row that belongs to no component. -1 stands for some active one.
    BACKGROUND = -2


BACKGROUND_LABEL = BACKGROUND


cdef class Background:
    """`share` is a number or a prior."""

    cdef public double share
    cdef Prior prior
    cdef double log_volume, n_foreground, n_background, n_elsewhere
    cdef Doubles log_mixture, scratch

    def __init__(self, share, double log_volume):
        self.prior = Prior(share) if is_prior(share) else None
        self.share = min(max(self.prior.median, 1e-300), 1 - 1e-15) if is_prior(share) else share
        self.log_volume, self.log_mixture, self.scratch = log_volume, Doubles(), Doubles()

    def get_state(self):
        return {"background": np.array([self.share])}

    def set_state(self, state):
        if not 0 < state["background"][0] < 1:
            raise ValueError("the background's share is out of range")
        self.share = state["background"][0]

    cdef void count(self, const int32_t* labels, Py_ssize_t n, double n_elsewhere) noexcept nogil:
        """Count the rows that the components' rejections were imputed for. `reassign` keeps the count.

        `n_elsewhere` of those rejections are not in the components' totals: a shard's part of what inactive ones keep.
        """
        cdef Py_ssize_t i, found = 0
        for i in range(n):
            found += labels[i] != BACKGROUND
        self.n_foreground, self.n_elsewhere = found, n_elsewhere

    cdef int reassign(self, Components components, const double* T, const double* log_base, Py_ssize_t n,
                      int32_t* labels, bitgen_t* rng) except -1 nogil:
        """Offer each row in turn a Metropolis move between the background and the active components.

        Those must have been listed by `activate`, and their totals of rows go stale. `log_base` is log h(x).
        """
        cdef Py_ssize_t k = components.n_active, S = components.S, i
        cdef double* log_mixture = self.log_mixture.reserve(n)
        cdef double prior_odds = log1p(-self.share) - log(self.share) + self.log_volume
        cdef double n_rejected = self.n_elsewhere, others, odds
        cdef bint inside
        if k == 0 or n == 0:
            return 0
        for i in range(components.n_slots):
            n_rejected += components.rejected.data[i * S]
        simd.log_mixture(T, n, n, S, components.eta.data, components.log_weight.data, k,
                         self.scratch.reserve(scratch_size(S, k)), log_mixture)
        for i in range(n):
            inside = labels[i] != BACKGROUND
            others = self.n_foreground - inside
            # The first statistic counts a row and the rejections that travel with it.
            if T[i] > 1.5 or (labels[i] >= 0 and components.active_weight.data[labels[i]] == 0):
                continue
            if others == 0 and n_rejected > 0:
                continue
            odds = exp(prior_odds + log_mixture[i] + log_base[i]) * (1 + n_rejected / max(others, 1))
            if inside and uniform(rng) * odds < 1:
                labels[i], self.n_foreground = BACKGROUND, others
            elif not inside and uniform(rng) < odds:
                labels[i], self.n_foreground = self.draw_label(components, T + i, n, log_mixture[i], rng), others + 1
        return 0

    cdef int32_t draw_label(self, Components components, const double* T, Py_ssize_t stride, double log_mixture,
                            bitgen_t* rng) noexcept nogil:
        """An active component for one row, in proportion to its part of the mixture there."""
        cdef Py_ssize_t S = components.S, c, s, best = 0
        cdef double left = uniform(rng), score, top = -INFINITY
        for c in range(components.n_active):
            score = components.log_weight.data[c] - log_mixture
            for s in range(S):
                score += components.eta.data[c * S + s] * T[s * stride]
            left -= exp(score) if score > -40 else 0
            if left < 0:
                return <int32_t>components.active.data[c]
            if score > top:
                best, top = c, score
        # Rounding can leave the parts just short of 1.
        return <int32_t>components.active.data[best]

    cdef int update(self, double n_foreground, double n_background, bitgen_t* rng) except -1 nogil:
        """The share, given how many rows are on each side."""
        self.n_foreground, self.n_background = n_foreground, n_background
        if self.prior is not None:
            self.share = self.prior.slice_step(self.share, by_share, <void*>self, 2, rng)
        return 0


cdef double by_share(void* background, double share) except? -1 nogil:
    if not 0 < share < 1:
        return -INFINITY
    return (<Background>background).n_background * log(share) + (<Background>background).n_foreground * log1p(-share)
