"""A share s of the observations that is uniform on a region of volume V, and has no rejections.

If m rows of a stratum belong to a truncated mixture q and it has r rejections y, the joint density is

    (s / V)^(n - m) (1 - s)^m prod q(x) prod q(y) Gamma(m + r) / (Gamma(m) r!),

which has no Z in it. Given the rejections, (m + r) / m therefore takes the place of 1 / Z in the odds of one more
row. Where each component is truncated, a row's rejections are its own, and only a row with none can leave.
"""

from libc.math cimport INFINITY, exp, log, log1p
from libc.stdint cimport int32_t, int64_t
from numpy.random cimport bitgen_t

from cmix.families._family cimport Family
from cmix.kernels.incomplete.rows cimport BACKGROUND
from cmix.numerics.buffers cimport Doubles, clear
from cmix.numerics.priors cimport Prior
from cmix.numerics.simd cimport Choice, simd
from cmix.numerics.streams cimport uniform

import numpy as np

from cmix.description import is_prior


cdef class Background:
    """`share` is a number or a prior."""

    cdef public double share
    cdef Family family
    cdef Prior prior
    cdef double log_volume, n_foreground, n_background
    # The block in hand: each row's stratum, or NULL if there is but one, and each stratum's m and r.
    cdef const int64_t* stratum
    cdef Doubles rows, rejections
    cdef Doubles log_mixture, log_base

    def __init__(self, Family family not None, share, double log_volume):
        self.family, self.log_volume = family, log_volume
        self.prior = Prior(share) if is_prior(share) else None
        self.share = min(max(self.prior.median, 1e-300), 1 - 1e-15) if is_prior(share) else share
        self.rows, self.rejections, self.log_mixture, self.log_base = Doubles(), Doubles(), Doubles(), Doubles()

    def get_state(self):
        return {"background": np.array([self.share])}

    def set_state(self, state):
        if not 0 < state["background"][0] < 1:
            raise ValueError("the background's share is out of range")
        self.share = state["background"][0]

    cdef int count(self, const int32_t* labels, Py_ssize_t n, const int64_t* stratum,
                   Py_ssize_t n_strata) except -1 nogil:
        """Take a block in hand, and count its rows that have rejections to impute. `reassign` keeps the count."""
        cdef double* rows = self.rows.reserve(n_strata)
        cdef Py_ssize_t i
        self.stratum = stratum
        clear(rows, n_strata)
        clear(self.rejections.reserve(n_strata), n_strata)
        for i in range(n):
            rows[0 if stratum == NULL else stratum[i]] += labels[i] != BACKGROUND
        return 0

    cdef int reassign(self, const Choice* choice, const double* weight, const Run* run, const double* x,
                      bitgen_t* rng) except -1 nogil:
        """Offer each row of a run in turn a Metropolis move between the background and the components on offer."""
        cdef double* log_mixture = self.log_mixture.reserve(run.size)
        cdef double* log_base = self.log_base.reserve(run.size)
        cdef double prior_odds = log1p(-self.share) - log(self.share) + self.log_volume
        cdef double n_rejected, others, odds
        cdef Py_ssize_t i, stratum = 0
        cdef bint inside
        if choice.K == 0:
            return 0
        self.family.log_base(x, run.size, log_base)
        simd.log_mixture(run.T, run.stride, run.size, choice.S, choice.eta, choice.bias, choice.K, choice.scratch,
                         log_mixture)
        for i in range(run.size):
            inside = run.labels[i] != BACKGROUND
            # The first statistic counts a row and the rejections that travel with it.
            if run.T[i] > 1.5 or (inside and weight[run.labels[i]] == 0):
                continue
            if self.stratum != NULL:
                stratum = self.stratum[run.start + i]
            others = self.rows.data[stratum] - inside
            n_rejected = self.rejections.data[stratum]
            if others == 0 and n_rejected > 0:
                continue
            odds = exp(prior_odds + log_mixture[i] + log_base[i]) * (1 + n_rejected / max(others, 1))
            if inside and uniform(rng) * odds < 1:
                run.labels[i] = BACKGROUND
                self.rows.data[stratum] = others
            elif not inside and uniform(rng) < odds:
                run.labels[i] = draw_label(choice, run.T + i, run.stride, log_mixture[i], rng)
                self.rows.data[stratum] = others + 1
        return 0

    cdef int update(self, double n_foreground, double n_background, bitgen_t* rng) except -1 nogil:
        """The share, given how many rows are on each side."""
        self.n_foreground, self.n_background = n_foreground, n_background
        if self.prior is not None:
            self.share = self.prior.slice_step(self.share, by_share, <void*>self, 2, rng)
        return 0


cdef int32_t draw_label(const Choice* choice, const double* T, Py_ssize_t stride, double log_mixture,
                        bitgen_t* rng) noexcept nogil:
    """A component for one row, in proportion to its part of the mixture there."""
    cdef Py_ssize_t c, s, best = 0
    cdef double left = uniform(rng), score, top = -INFINITY
    for c in range(choice.K):
        score = choice.bias[c] - log_mixture
        for s in range(choice.S):
            score += choice.eta[c * choice.S + s] * T[s * stride]
        left -= exp(score) if score > -40 else 0
        if left < 0:
            return <int32_t>choice.slots[c]
        if score > top:
            best, top = c, score
    # Rounding can leave the parts just short of 1.
    return <int32_t>choice.slots[best]


cdef double by_share(void* background, double share) except? -1 nogil:
    if not 0 < share < 1:
        return -INFINITY
    return (<Background>background).n_background * log(share) + (<Background>background).n_foreground * log1p(-share)
