"""A mixture of finite mixtures (Miller and Harrison 2018): Dirichlet weights on an unknown number k of components.

With k and the weights integrated out, a partition of n points into t clusters has the prior

    V(t) prod Gamma(n_j + c) / Gamma(c),  where  V(t) = sum over k of p(k) k! / (k - t)! Gamma(c k) / Gamma(c k + n).

The restaurant and split-merge moves use that. A sweep ends by drawing k given the partition, and the remainder
of the weights is then that of k - t empty components.
"""

from libc.math cimport INFINITY, exp, log
from numpy.random cimport bitgen_t

from cmix.numerics.buffers cimport Doubles, total_of
from cmix.numerics.special cimport lgamma, log_add
from cmix.numerics.streams cimport log_gamma_variate, uniform

import numpy as np

# A sum over k stops once all later terms together are under exp(-NEGLIGIBLE) of it.
cdef double NEGLIGIBLE = 25

cdef enum:
    CACHE_SIZE = 1024

cdef struct Sum:
    double t, n, concentration, log_value


cdef class UnknownSizeWeights(WeightPrior):
    """`log_prior[k]` is log p(k), from k = 0 to the largest that is possible."""

    cdef Py_ssize_t n_components, largest
    cdef Doubles log_prior, log_tail
    cdef double n_expected
    cdef Sum[CACHE_SIZE] cache

    def __init__(self, concentration, log_prior):
        WeightPrior.__init__(self, concentration)
        self.largest, self.n_components = len(log_prior) - 1, np.argmax(log_prior)
        self.log_prior, self.log_tail = Doubles(log_prior), Doubles(np.logaddexp.accumulate(log_prior[::-1])[::-1])

    def get_state(self):
        return np.append(WeightPrior.get_state(self), self.n_components)

    def set_state(self, state):
        if len(state) != 3 or not 1 <= state[2] <= self.largest:
            raise ValueError("the number of components is out of range")
        WeightPrior.set_state(self, state[:2])
        self.n_components = int(state[2])

    cdef double log_term(self, Py_ssize_t k, Py_ssize_t t, double n, double concentration) noexcept nogil:
        return (self.log_prior.data[k] + lgamma(k + 1) - lgamma(k + 1 - t)
                + lgamma(concentration * k) - lgamma(concentration * k + n))

    cdef double log_sum(self, Py_ssize_t t, double n, double concentration) noexcept nogil:
        """log V(t) for n points. Recent values are kept, because under a long-tailed prior the sum is long."""
        cdef Sum* kept = &self.cache[(t + 37 * <Py_ssize_t>n) % CACHE_SIZE]
        cdef double total = -INFINITY, bound
        cdef Py_ssize_t k
        if kept.t == t and kept.n == n and kept.concentration == concentration:
            return kept.log_value
        if t > n:
            return total
        for k in range(t, self.largest + 1):
            if self.log_prior.data[k] > -INFINITY:
                # Without p(k), no term from here on exceeds c^-t Gamma(c k + t) / Gamma(c k + n).
                bound = lgamma(concentration * k + t) - lgamma(concentration * k + n) - t * log(concentration)
                if self.log_tail.data[k] + bound < total - NEGLIGIBLE:
                    break
                total = log_add(total, self.log_term(k, t, n, concentration))
        kept[0] = Sum(t, n, concentration, total)
        return total

    cdef void expect(self, const double* counts, Py_ssize_t n_slots) noexcept nogil:
        self.n_expected = total_of(counts, n_slots)

    cdef double spread(self) noexcept nogil:
        return 0

    cdef double next_stick(self, Py_ssize_t n_broken, double reach, bitgen_t* rng) noexcept nogil:
        cdef Py_ssize_t n_later = self.n_components - n_broken - 1
        if n_later <= 0:
            return 1 if n_later == 0 else -1
        cdef double share = log_gamma_variate(rng, self.concentration)
        return exp(share - log_add(share, log_gamma_variate(rng, n_later * self.concentration)))

    cdef Py_ssize_t n_spare(self, Py_ssize_t n_occupied, double remainder, double* shape) noexcept nogil:
        """All the empty components, so that a stored draw has k."""
        shape[0] = self.concentration
        return max(self.n_components - n_occupied, 0)

    cdef double join_offset(self) noexcept nogil:
        return self.concentration

    cdef double open_weight(self, Py_ssize_t n_occupied) noexcept nogil:
        if n_occupied == 0:
            return 1
        return self.concentration * exp(self.log_sum(n_occupied + 1, self.n_expected, self.concentration)
                                        - self.log_sum(n_occupied, self.n_expected, self.concentration))

    cdef double log_partition(self, double concentration, double discount) noexcept nogil:
        cdef double total = -self.n_occupied * lgamma(concentration)
        cdef Py_ssize_t k
        if self.n_points == 0:
            return 0
        for k in range(self.n_slots):
            if self.counts[k] > 0:
                total += lgamma(self.counts[k] + concentration)
        return total + self.log_sum(self.n_occupied, self.n_points, concentration)

    cdef int update_concentration(self, bint relax, bitgen_t* rng) except -1 nogil:
        self.concentration = self.concentration_prior.slice_step(
            self.concentration, by_concentration, <void*>self, 2, rng)
        return 0

    cdef int update(self, const double* counts, Py_ssize_t n_slots, bint relax, bitgen_t* rng) except -1 nogil:
        WeightPrior.update(self, counts, n_slots, relax, rng)
        # One point says as little about k as none does.
        cdef Py_ssize_t t = max(self.n_occupied, 1), k
        cdef double n = max(self.n_points, 1), left = uniform(rng), part
        cdef double total = self.log_sum(t, n, self.concentration)
        for k in range(t, self.largest + 1):
            part = exp(self.log_term(k, t, n, self.concentration) - total)
            if part > 0:
                self.n_components, left = k, left - part
                # Rounding may leave the parts short of 1, and the sum must then not run on into the far tail.
                if left < 0 or (left < 1e-6 and part < 1e-12):
                    break
        return 0

    cdef double draw_weights(self, const double* counts, Py_ssize_t n_slots, double* weight, bint relax,
                             bitgen_t* rng) noexcept nogil:
        cdef Py_ssize_t n_empty = self.n_components - self.n_occupied
        cdef double remainder = exp(log_gamma_variate(rng, n_empty * self.concentration)) if n_empty else 0
        self.draw_occupied(counts, n_slots, weight, relax and self.concentration_prior is None, rng)
        return normalise(weight, n_slots, remainder if self.n_occupied else 1)
