"""The components of a mixture: their totals, parameters and weights, slot by slot.

Each sweep draws a level, and only the components whose weight reaches it are *active*. Rows move among
those; the others, infinitely many under a nonparametric prior, keep their rows and rejections for this
sweep. That is a Gibbs step on part of the labels, so nothing is truncated.
"""

from libc.math cimport exp
from numpy.random cimport bitgen_t

from cmix.families._family cimport Family
from cmix.numerics.buffers cimport Doubles, Integers, add, clear, copy
from cmix.numerics.simd cimport simd
from cmix.numerics.streams cimport log_gamma_variate, random_index

import numpy as np

from cmix.errors import InputError


cdef enum Source:
    # Where new parameters come from. RELAXED needs the present ones to follow the posterior.
    PRIOR, POSTERIOR, RELAXED

cdef enum:
    MAX_SLOTS = 100000


cdef int too_many() except -1 with gil:
    raise InputError(f"the mixture grew past {MAX_SLOTS} components: lower the concentration or the discount")


cdef class Components:
    """`observed` totals a slot's rows and `rejected` its own rejections, both in the family's statistics.

    Where each component is truncated (`per_component`), rejections travel with their rows, in `observed`.
    """

    cdef Family family
    cdef Py_ssize_t S, P
    cdef readonly Py_ssize_t n_slots
    cdef Py_ssize_t n_active
    cdef bint per_component
    cdef double remainder
    # For each slot.
    cdef Doubles theta, weight, active_weight, observed, rejected, n_observed, counts
    # For each active slot.
    cdef Integers active
    cdef Doubles eta, log_weight
    cdef Integers listed
    cdef Doubles listed_theta, listed_totals

    def __init__(self, Family family not None, bint per_component):
        self.family, self.per_component = family, per_component
        self.S, self.P = family.n_statistics, family.n_parameters
        self.theta, self.weight, self.active_weight = Doubles(), Doubles(), Doubles()
        self.observed, self.rejected, self.n_observed, self.counts = Doubles(), Doubles(), Doubles(), Doubles()
        self.active, self.eta, self.log_weight = Integers(), Doubles(), Doubles()
        self.listed, self.listed_theta, self.listed_totals = Integers(), Doubles(), Doubles()

    def get_state(self):
        k = self.n_slots
        return {
            "theta": self.theta.array(k * self.P), "observed": self.observed.array(k * self.S),
            "rejected": self.rejected.array(k * self.S), "n_observed": self.n_observed.array(k),
            "weight": np.append(self.weight.array(k), self.remainder),
        }

    def set_state(self, state):
        k = len(state["n_observed"])
        if not (0 < k <= MAX_SLOTS and np.all(state["weight"] >= 0) and abs(state["weight"].sum() - 1) < 1e-6):
            raise ValueError("the weights are not a distribution")
        self.resize(k)
        self.theta.assign(state["theta"], k * self.P)
        self.observed.assign(state["observed"], k * self.S)
        self.rejected.assign(state["rejected"], k * self.S)
        self.n_observed.assign(state["n_observed"], k)
        self.weight.assign(state["weight"][:-1], k)
        self.remainder = state["weight"][-1]
        self.count()

    cdef int resize(self, Py_ssize_t n_slots) except -1 nogil:
        """Slots that this adds are empty."""
        cdef Py_ssize_t old = self.n_slots, added = n_slots - self.n_slots
        if n_slots > MAX_SLOTS:
            too_many()
        if added > 0:
            clear(self.theta.reserve(n_slots * self.P) + old * self.P, added * self.P)
            clear(self.observed.reserve(n_slots * self.S) + old * self.S, added * self.S)
            clear(self.rejected.reserve(n_slots * self.S) + old * self.S, added * self.S)
            clear(self.n_observed.reserve(n_slots) + old, added)
            clear(self.counts.reserve(n_slots) + old, added)
            clear(self.weight.reserve(n_slots) + old, added)
            clear(self.active_weight.reserve(n_slots) + old, added)
            self.active.reserve(n_slots)
            self.listed.reserve(n_slots)
        self.n_slots = n_slots
        return 0

    cdef Py_ssize_t count(self) noexcept nogil:
        """Set the counts that the weights answer to, and return how many slots are occupied."""
        cdef Py_ssize_t k, n_occupied = 0
        for k in range(self.n_slots):
            self.counts.data[k] = self.n_observed.data[k] + self.rejected.data[k * self.S]
            n_occupied += self.counts.data[k] > 0
        return n_occupied

    cdef Py_ssize_t empty_slot(self, WeightPrior weight_prior, Py_ssize_t n_occupied, bitgen_t* rng) except -1 nogil:
        """Where a new cluster goes: any empty slot of a finite mixture alike, otherwise the first."""
        cdef Py_ssize_t skip = random_index(rng, weight_prior.n_fixed - n_occupied) if weight_prior.n_fixed else 0, k
        for k in range(self.n_slots):
            if self.counts.data[k] == 0:
                if skip == 0:
                    return k
                skip -= 1
        self.resize(self.n_slots + 1)
        return self.n_slots - 1

    cdef void totals_of(self, Py_ssize_t slot, double* out) noexcept nogil:
        copy(out, self.observed.data + slot * self.S, self.S)
        add(out, self.rejected.data + slot * self.S, 1, self.S)

    cdef int draw_listed(self, Py_ssize_t n_listed, Source source, bitgen_t* rng) except -1 nogil:
        """New parameters for the listed slots, in one call to the family."""
        cdef double* theta = self.listed_theta.reserve(n_listed * self.P)
        cdef double* totals = self.listed_totals.reserve(n_listed * self.S)
        cdef Py_ssize_t i
        clear(totals, n_listed * self.S)
        for i in range(0 if source == PRIOR else n_listed):
            self.totals_of(self.listed.data[i], totals + i * self.S)
            copy(theta + i * self.P, self.theta.data + self.listed.data[i] * self.P, self.P)
        if source == RELAXED:
            self.family.relax_many(totals, n_listed, theta, rng)
        else:
            self.family.update_many(totals, n_listed, theta, rng)
        for i in range(n_listed):
            copy(self.theta.data + self.listed.data[i] * self.P, theta + i * self.P, self.P)
        return 0

    cdef int update_parameters(self, Source source, bint active_only, bitgen_t* rng) except -1 nogil:
        """The occupied components given their totals, then the prior's own parameters given all of those."""
        cdef double* theta = self.listed_theta.reserve(self.n_slots * self.P)
        cdef Py_ssize_t k, n_listed = 0, n_occupied = 0
        for k in range(self.n_slots):
            if self.counts.data[k] > 0 and (self.active_weight.data[k] > 0 or not active_only):
                self.listed.data[n_listed] = k
                n_listed += 1
        self.draw_listed(n_listed, source, rng)
        for k in range(self.n_slots):
            if self.counts.data[k] > 0:
                copy(theta + n_occupied * self.P, self.theta.data + k * self.P, self.P)
                n_occupied += 1
        return self.family.update_hyper(theta, n_occupied, rng)

    cdef int open_empty(self, WeightPrior weight_prior, double level, bitgen_t* rng) except -1 nogil:
        """Find every empty component whose weight reaches `level`, and draw it from the prior."""
        cdef Py_ssize_t n_occupied = self.count(), n_broken = n_occupied, slot = 0, n_listed = 0, k
        cdef double left = self.remainder, share
        while not weight_prior.n_fixed and left >= level:
            share = weight_prior.next_stick(n_broken, level / left, rng)
            if share < 0:
                break
            n_broken += 1
            if left * share >= level:
                while slot < self.n_slots and self.counts.data[slot] > 0:
                    slot += 1
                self.resize(max(self.n_slots, slot + 1))
                self.weight.data[slot] = left * share
                slot += 1
            left *= 1 - share
        for k in range(self.n_slots):
            self.active_weight.data[k] = self.weight.data[k] if self.weight.data[k] >= level else 0
            if self.active_weight.data[k] > 0 and self.counts.data[k] == 0:
                self.listed.data[n_listed] = k
                n_listed += 1
        return self.draw_listed(n_listed, PRIOR, rng)

    cdef int activate(self, bitgen_t* rng) except -1 nogil:
        """List the active slots, with what the label step needs of them.

        The order is random, because that of the slots tells something of the present labels.
        """
        cdef double* theta = self.listed_theta.reserve(self.n_slots * self.P)
        cdef double* log_weight = self.log_weight.reserve(self.n_slots)
        cdef Py_ssize_t k, place, n = 0
        for k in range(self.n_slots):
            if self.active_weight.data[k] > 0:
                place = random_index(rng, n + 1)
                self.active.data[n] = self.active.data[place]
                self.active.data[place] = k
                n += 1
        for place in range(n):
            log_weight[place] = self.active_weight.data[self.active.data[place]]
            copy(theta + place * self.P, self.theta.data + self.active.data[place] * self.P, self.P)
        simd.logs(log_weight, n)
        self.n_active = n
        return self.family.natural_many(theta, n, self.eta.reserve(n * self.S))

    cdef double clear_active(self) noexcept nogil:
        """Forget the active components' rejections, and return how many the others keep."""
        cdef Py_ssize_t k
        cdef double kept = 0
        for k in range(self.n_slots):
            if self.active_weight.data[k] > 0:
                clear(self.rejected.data + k * self.S, self.S)
            kept += self.rejected.data[k * self.S]
        return kept

    cdef Py_ssize_t write_draw(self, WeightPrior weight_prior, Doubles atoms, Py_ssize_t at,
                               bitgen_t* rng) except -1 nogil:
        """Append the mixture to `atoms` as rows of (weight, observations, theta). Returns how many.

        Draws from the prior stand for the remainder.
        """
        cdef Py_ssize_t n_occupied = self.count(), n = 0, width = 2 + self.P, k, drawn = 0
        cdef double shape = 1, total = 0
        cdef Py_ssize_t n_spare = weight_prior.n_spare(n_occupied, self.remainder, &shape)
        cdef Py_ssize_t n_empty = weight_prior.n_fixed - n_occupied if weight_prior.n_fixed else n_spare
        cdef double* theta = self.listed_theta.reserve(n_empty * self.P)
        cdef double* row = atoms.reserve(at + (n_occupied + n_empty) * width) + at
        clear(self.listed_totals.reserve(n_empty * self.S), n_empty * self.S)
        self.family.update_many(self.listed_totals.data, n_empty, theta, rng)
        for k in range(self.n_slots):
            if self.counts.data[k] > 0 or weight_prior.n_fixed:
                row[n * width], row[n * width + 1] = self.weight.data[k], self.n_observed.data[k]
                if self.counts.data[k] > 0:
                    copy(row + n * width + 2, self.theta.data + k * self.P, self.P)
                else:
                    copy(row + n * width + 2, theta + drawn * self.P, self.P)
                    drawn += 1
                n += 1
        row += n * width
        for k in range(n_spare):
            row[k * width], row[k * width + 1] = max(exp(log_gamma_variate(rng, shape)), 1e-300), 0
            copy(row + k * width + 2, theta + k * self.P, self.P)
            total += row[k * width]
        for k in range(n_spare):
            row[k * width] = self.remainder * (row[k * width] / total)
        return n + n_spare
