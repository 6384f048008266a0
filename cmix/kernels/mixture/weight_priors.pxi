"""Priors on the weights, seen through the counts of a partition.

Components live in numbered slots. A prior with `n_fixed` components gives every slot a weight. Any
other (n_fixed = 0) weighs only the occupied slots and leaves a remainder for all the rest.
"""

from libc.math cimport INFINITY, ceil, exp, log
from numpy.random cimport bitgen_t

from cmix.numerics.buffers cimport Integers, doubles, total_of
from cmix.numerics.priors cimport Prior
from cmix.numerics.special cimport lgamma, log_add
from cmix.numerics.streams cimport gamma, log_gamma_variate, random_index, relaxed_gamma, uniform

import numpy as np

from cmix.description import is_prior


cdef enum:
    MAX_SPARE = 12


cdef double normalise(double* weight, Py_ssize_t n, double remainder) noexcept nogil:
    """Scale the weights and the remainder to a sum of 1, and return the remainder."""
    cdef double total = total_of(weight, n) + remainder
    cdef Py_ssize_t k
    for k in range(n):
        weight[k] /= total
    return remainder / total


cdef class WeightPrior:
    """The Pitman-Yor process, which is the Dirichlet process at discount 0."""

    cdef readonly double concentration, discount
    cdef readonly Py_ssize_t n_fixed
    cdef Prior concentration_prior, discount_prior
    # Whether births and deaths renew most of the clusters in a sweep. Only then is over-relaxation of use to the
    # concentration, which otherwise waits for their number to change.
    cdef bint renewed
    # The partition that a slice move conditions on.
    cdef const double* counts
    cdef Py_ssize_t n_slots, n_occupied
    cdef double n_points

    def __init__(self, concentration, discount=0.0, n_fixed=0):
        self.concentration_prior = Prior(concentration) if is_prior(concentration) else None
        self.discount_prior = Prior(discount) if is_prior(discount) else None
        self.concentration = self.concentration_prior.median if is_prior(concentration) else concentration
        self.discount = self.discount_prior.median if is_prior(discount) else discount
        self.n_fixed = n_fixed

    def get_state(self):
        return np.array([self.concentration, self.discount])

    def set_state(self, state):
        cdef double* values = doubles(state, 2)
        if not (0 <= values[1] < 1 and -values[1] < values[0] < INFINITY):
            raise ValueError("the concentration or the discount is out of range")
        self.concentration, self.discount = values[0], values[1]

    cdef double spread(self) noexcept nogil:
        """About how many components there are for each factor of e in weight, whatever the partition."""
        return max(self.open_weight(1), 0)

    cdef double next_stick(self, Py_ssize_t n_broken, double reach, bitgen_t* rng) noexcept nogil:
        """The next component's share of what n_broken have left, or -1 if no more will have the share `reach`."""
        cdef double rest = self.open_weight(n_broken + 1), share
        # No later stick has a chance above exp(-30) of reaching it.
        if 35 < reach * rest:
            return -1
        if self.discount == 0:
            return 1 - exp(log(uniform(rng)) / rest)
        share = log_gamma_variate(rng, 1 - self.discount)
        return exp(share - log_add(share, log_gamma_variate(rng, rest)))

    cdef Py_ssize_t n_spare(self, Py_ssize_t n_occupied, double remainder, double* shape) noexcept nogil:
        """How many components stand for the remainder in a stored draw. Their weights are Dirichlet(shape).

        Those have the sum of squares that infinitely many would have, as far as MAX_SPARE allows.
        """
        if self.n_fixed or not remainder > 1e-300:
            return 0
        cdef double square = (1 - self.discount) / (self.concentration + self.discount * n_occupied + 1)
        cdef Py_ssize_t n = <Py_ssize_t>min(ceil(3 / square), <double>MAX_SPARE)
        shape[0] = max(1 - square, 1e-3) / max(n * square - 1, 1e-3)
        return n

    cdef void expect(self, const double* counts, Py_ssize_t n_slots) noexcept nogil:
        """Get ready for `open_weight` and `log_split` on partitions of as many points as these."""

    cdef double join_offset(self) noexcept nogil:
        """A point joins a cluster of n with weight n + this."""
        return -self.discount

    cdef double open_weight(self, Py_ssize_t n_occupied) noexcept nogil:
        """The weight with which a point opens a new cluster."""
        return self.concentration + self.discount * n_occupied if n_occupied else 1

    cdef double log_split(self, double* counts, Py_ssize_t n_occupied, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        """The log prior odds of clusters a and b against their union, summed over where b could go.

        `counts` and `n_occupied` describe the partition in which they are apart.
        """
        cdef double offset = self.join_offset()
        return (log(self.open_weight(n_occupied - 1)) + lgamma(counts[a] + offset) + lgamma(counts[b] + offset)
                - lgamma(counts[a] + counts[b] + offset) - lgamma(1 + offset))

    cdef double log_weights(self, const double* weight, Py_ssize_t n_slots) noexcept nogil:
        """The log density of the weights that are not 0, up to a term in their number and their sum."""
        cdef double total = 0
        cdef Py_ssize_t k
        for k in range(n_slots):
            if weight[k] > 0:
                total += log(weight[k])
        return (self.join_offset() - 1) * total

    cdef bint has_births(self) noexcept nogil:
        """Whether one more component multiplies that density by concentration / weight, as in a Dirichlet process."""
        return not self.n_fixed and self.join_offset() == 0

    cdef double log_partition(self, double concentration, double discount) noexcept nogil:
        cdef double total = lgamma(concentration + 1) - lgamma(concentration + self.n_points)
        cdef Py_ssize_t k
        if concentration + discount <= 0:
            return -INFINITY
        if self.n_points == 0:
            return 0
        for k in range(1, self.n_occupied):
            total += log(concentration + k * discount)
        if self.discount_prior is None:
            return total
        for k in range(self.n_slots):
            if self.counts[k] > 0:
                total += lgamma(self.counts[k] - discount) - lgamma(1 - discount)
        return total

    cdef int update(self, const double* counts, Py_ssize_t n_slots, bint relax, bitgen_t* rng) except -1 nogil:
        """Update what is learned, with the weights and the empty components integrated out."""
        cdef Py_ssize_t k
        self.counts, self.n_slots, self.n_occupied, self.n_points = counts, n_slots, 0, 0
        for k in range(n_slots):
            self.n_occupied += counts[k] > 0
            self.n_points += counts[k]
        if self.concentration_prior is not None:
            self.update_concentration(relax and self.renewed, rng)
        if self.discount_prior is not None:
            self.discount = self.discount_prior.slice_step(self.discount, by_discount, <void*>self, 2, rng)
        return 0

    cdef int update_concentration(self, bint relax, bitgen_t* rng) except -1 nogil:
        cdef double shape = self.concentration_prior.gamma_shape + self.n_occupied - 1, log_part, rate
        if self.n_fixed or self.discount or not (self.concentration_prior.gamma_shape and self.n_points):
            self.concentration = self.concentration_prior.slice_step(
                self.concentration, by_concentration, <void*>self, 2, rng)
            return 0
        # Escobar and West (1995): given a Beta(concentration + 1, n) variate, a mixture of two gammas.
        log_part = log_gamma_variate(rng, self.concentration + 1)
        rate = (self.concentration_prior.gamma_rate - log_part
                + log_add(log_part, log_gamma_variate(rng, self.n_points)))
        cdef double variate = self.concentration * rate
        if relax:
            # Which of the two it is, given the present value.
            shape += uniform(rng) * (self.concentration + self.n_points) < self.concentration
            variate = relaxed_gamma(rng, shape, variate)
        else:
            shape += uniform(rng) * (shape + self.n_points * rate) < shape
            variate = gamma(rng, shape)
        self.concentration = max(variate / rate, 1e-200)
        return 0

    cdef double draw_weights(self, const double* counts, Py_ssize_t n_slots, double* weight, bint relax,
                             bitgen_t* rng) noexcept nogil:
        """Weights given the counts (Pitman 1996). Returns the remainder.

        `relax` says that the present weights already follow that distribution, and may be over-relaxed.
        An occupied slot whose weight is 0 is the exception, and is drawn afresh.
        """
        cdef Py_ssize_t k, n_occupied = 0
        self.draw_occupied(counts, n_slots, weight, relax and self.discount_prior is None, rng)
        for k in range(n_slots):
            n_occupied += counts[k] > 0
        return normalise(weight, n_slots, exp(log_gamma_variate(rng, self.open_weight(n_occupied))))

    cdef void draw_occupied(self, const double* counts, Py_ssize_t n_slots, double* weight, bint relax,
                            bitgen_t* rng) noexcept nogil:
        """Gamma variates in proportion to which the occupied slots are weighted, and 0 for the others."""
        cdef double offset = self.join_offset(), shape = 0, total = 0
        cdef Py_ssize_t k
        for k in range(n_slots):
            if counts[k] > 0 and weight[k] > 0:
                shape, total = shape + counts[k] + offset, total + weight[k]
        total = gamma(rng, shape) / total if relax and total > 0 else 0
        for k in range(n_slots):
            if counts[k] == 0:
                weight[k] = 0
            elif relax and weight[k] > 0:
                weight[k] = max(relaxed_gamma(rng, counts[k] + offset, weight[k] * total), 1e-300)
            else:
                weight[k] = max(gamma(rng, counts[k] + offset), 1e-300)


cdef double by_concentration(void* weight_prior, double value) except? -1 nogil:
    return (<WeightPrior>weight_prior).log_partition(value, (<WeightPrior>weight_prior).discount)


cdef double by_discount(void* weight_prior, double value) except? -1 nogil:
    return (<WeightPrior>weight_prior).log_partition((<WeightPrior>weight_prior).concentration, value)


cdef class DirichletWeights(WeightPrior):
    """A symmetric Dirichlet, with `concentration` for each component."""

    cdef double join_offset(self) noexcept nogil:
        return self.concentration

    cdef double open_weight(self, Py_ssize_t n_occupied) noexcept nogil:
        return self.concentration * (self.n_fixed - n_occupied)

    cdef double log_partition(self, double concentration, double discount) noexcept nogil:
        cdef double total = lgamma(self.n_fixed * concentration) - lgamma(self.n_fixed * concentration + self.n_points)
        cdef Py_ssize_t k
        for k in range(self.n_fixed):
            if self.counts[k] > 0:
                total += lgamma(self.counts[k] + concentration) - lgamma(concentration)
        return total

    cdef double draw_weights(self, const double* counts, Py_ssize_t n_slots, double* weight, bint relax,
                             bitgen_t* rng) noexcept nogil:
        cdef Py_ssize_t k
        self.draw_occupied(counts, n_slots, weight, relax and self.concentration_prior is None, rng)
        for k in range(n_slots):
            if counts[k] == 0:
                weight[k] = exp(log_gamma_variate(rng, self.concentration))
        return normalise(weight, n_slots, 0)


cdef class TruncatedSticks(WeightPrior):
    """Beta(1, concentration) sticks, the last of which takes all that is left (Ishwaran and James 2001).

    The order of the sticks matters here. `order` lists the slots from first to last, so that swapping
    two labels touches no row.
    """

    cdef Integers order

    def __init__(self, concentration, n_fixed):
        WeightPrior.__init__(self, concentration, 0.0, n_fixed)
        self.order = Integers()
        self.set_state(np.concatenate([[self.concentration, 0], np.arange(n_fixed)]))

    def get_state(self):
        return np.concatenate([WeightPrior.get_state(self), self.order.array(self.n_fixed)])

    def set_state(self, state):
        if not np.array_equal(np.sort(state[2:]), np.arange(self.n_fixed)):
            raise ValueError("the order of the sticks is not a permutation")
        WeightPrior.set_state(self, state[:2])
        for place, slot in enumerate(state[2:]):
            self.order.reserve(self.n_fixed)[place] = int(slot)

    cdef double log_weights(self, const double* weight, Py_ssize_t n_slots) noexcept nogil:
        cdef double tail = max(weight[self.order.data[n_slots - 1]], 1e-300)
        cdef double total = (self.concentration - 1) * log(tail)
        cdef Py_ssize_t place
        for place in range(n_slots - 2, -1, -1):
            tail += weight[self.order.data[place]]
            total -= log(tail)
        return total

    cdef double log_order(self, const double* counts, double concentration) noexcept nogil:
        """log p(labels), less the sum of log n_k! and a term in the total count."""
        cdef double tail = counts[self.order.data[self.n_fixed - 1]], product = 1
        cdef double total = lgamma(concentration + tail) - lgamma(1 + tail)
        cdef Py_ssize_t place
        for place in range(self.n_fixed - 2, -1, -1):
            tail += counts[self.order.data[place]]
            product *= concentration / (concentration + tail)
            if product < 1e-80:
                total, product = total + log(product), 1
        return total + log(product)

    cdef double log_partition(self, double concentration, double discount) noexcept nogil:
        return self.log_order(self.counts, concentration) - lgamma(concentration + self.n_points)

    cdef double log_split(self, double* counts, Py_ssize_t n_occupied, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        cdef double in_a = counts[a], in_b = counts[b]
        cdef double odds = (self.log_order(counts, self.concentration) + lgamma(1 + in_a) + lgamma(1 + in_b)
                            - lgamma(1 + in_a + in_b) + log(self.n_fixed - n_occupied + 1))
        counts[a], counts[b] = in_a + in_b, 0
        odds -= self.log_order(counts, self.concentration)
        counts[a], counts[b] = in_a, in_b
        return odds

    cdef int update(self, const double* counts, Py_ssize_t n_slots, bint relax, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t last = self.n_fixed - 1, place, i, j, _attempt
        cdef double tail = 0, current, proposed
        if last == 0:
            return WeightPrior.update(self, counts, n_slots, relax, rng)
        # Swapping neighbours changes one factor of the prior, unless one of them is last.
        for place in range(last - 2, -1, -1):
            tail += counts[self.order.data[place + 2]]
            if (uniform(rng) * (self.concentration + tail + counts[self.order.data[place]])
                    < self.concentration + tail + counts[self.order.data[place + 1]]) and uniform(rng) < 0.9:
                self.swap(place, place + 1)
        # Distant swaps free a cluster that is caught on the last stick.
        current = self.log_order(counts, self.concentration)
        for _attempt in range(4):
            i, j = random_index(rng, last), last if _attempt % 2 else random_index(rng, last)
            self.swap(i, j)
            proposed = self.log_order(counts, self.concentration)
            if log(uniform(rng)) < proposed - current:
                current = proposed
            else:
                self.swap(i, j)
        return WeightPrior.update(self, counts, n_slots, relax, rng)

    cdef inline void swap(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        self.order.data[i], self.order.data[j] = self.order.data[j], self.order.data[i]

    cdef double draw_weights(self, const double* counts, Py_ssize_t n_slots, double* weight, bint relax,
                             bitgen_t* rng) noexcept nogil:
        cdef double tail = 0, log_left = 0, taken, passed, both
        cdef Py_ssize_t place, k
        for k in range(n_slots):
            tail += counts[k]
        for place in range(n_slots - 1):
            k = self.order.data[place]
            tail -= counts[k]
            taken = log_gamma_variate(rng, 1 + counts[k])
            passed = log_gamma_variate(rng, self.concentration + tail)
            both = log_add(taken, passed)
            weight[k] = exp(log_left + taken - both)
            log_left += passed - both
        weight[self.order.data[n_slots - 1]] = exp(log_left)
        return normalise(weight, n_slots, 0)
