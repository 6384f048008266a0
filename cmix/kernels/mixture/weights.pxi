"""The weights of a mixture's components, and which of those are active.

Each sweep draws a level, and only the components whose weight reaches it are *active*. Rows move among
those; the others, infinitely many under a nonparametric prior, keep their rows and rejections for this
sweep. That is a Gibbs step on part of the labels, so nothing is truncated.
"""

from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t

from cmix.numerics.buffers cimport Doubles, clear

import numpy as np


cdef class Weights:
    """One vector for all the rows. A subclass gives each group its own."""

    cdef readonly WeightPrior prior
    cdef Py_ssize_t n_slots, n_groups
    # `active` is `weight`, with 0 for the components that are not. The remainder is that of all the empty ones.
    cdef Doubles weight, active
    cdef double remainder, level

    def __init__(self, WeightPrior prior not None):
        self.prior, self.weight, self.active = prior, Doubles(), Doubles()

    def get_state(self):
        return {"weight": np.append(self.weight.array(self.n_slots), self.remainder),
                "weight_prior": self.prior.get_state()}

    def set_state(self, state):
        weight = state["weight"]
        if not (np.all(weight >= 0) and abs(weight.sum() - 1) < 1e-6):
            raise ValueError("the weights are not a distribution")
        k = len(state["n_observed"])
        if self.prior.n_fixed not in (0, k):
            raise ValueError("the number of components is not the model's")
        self.resize(k)
        self.weight.assign(weight[:-1], k)
        self.remainder = weight[-1]
        self.prior.set_state(state["weight_prior"])

    cdef int resize(self, Py_ssize_t n_slots) except -1 nogil:
        """Slots that this adds have no weight."""
        cdef Py_ssize_t old = self.n_slots
        if n_slots > old:
            clear(self.weight.reserve(n_slots) + old, n_slots - old)
            clear(self.active.reserve(n_slots) + old, n_slots - old)
        self.n_slots = n_slots
        return 0

    cdef int open(self, Components components, double level, bitgen_t* rng) except -1 nogil:
        """Give a slot to every empty component whose weight reaches `level`, and find which are active."""
        cdef Py_ssize_t n_broken = components.totals.count(), slot = 0, k
        cdef double left = self.remainder, share
        self.level = level
        while not self.prior.n_fixed and left >= level:
            share = self.prior.next_stick(n_broken, level / left, rng)
            if share < 0:
                break
            n_broken += 1
            if left * share >= level:
                while slot < self.n_slots and components.totals.counts.data[slot] > 0:
                    slot += 1
                if slot == self.n_slots:
                    components.resize(slot + 1)
                    self.resize(slot + 1)
                self.weight.data[slot] = left * share
                slot += 1
            left *= 1 - share
        for k in range(self.n_slots):
            self.active.data[k] = self.weight.data[k] if self.weight.data[k] >= level else 0
        return 0

    cdef int close(self, Components components, double level) except -1 nogil:
        """Raise the level. The empty components that it leaves behind go back into the remainder."""
        cdef Py_ssize_t n_slots = 1, k
        self.level = level
        for k in range(self.n_slots):
            if self.weight.data[k] < level:
                self.active.data[k] = 0
            if self.active.data[k] > 0 or components.totals.counts.data[k] > 0 or self.prior.n_fixed:
                n_slots = k + 1
            else:
                self.weight.data[k] = 0
        components.resize(n_slots)
        return self.resize(n_slots)

    cdef Py_ssize_t free_slot(self, Components components) except -1 nogil:
        """One that has no weight, and so holds nothing."""
        cdef Py_ssize_t slot
        for slot in range(self.n_slots):
            if self.weight.data[slot] == 0:
                return slot
        components.resize(self.n_slots + 1)
        self.resize(self.n_slots + 1)
        return self.n_slots - 1

    cdef double log_prior(self) noexcept nogil:
        return self.prior.log_weights(self.weight.data, self.n_slots)

    cdef double* active_in(self, Py_ssize_t group) noexcept nogil:
        """The weights under which a group's rows are labelled in this sweep."""
        return self.active.data

    cdef void hear(self, Py_ssize_t group, Totals totals) noexcept nogil:
        """Note the totals of one of a group's blocks."""

    cdef int update(self, const double* counts, bint relax, bitgen_t* rng) except -1 nogil:
        """What the prior learns, and then the weights, given each slot's count of points."""
        self.prior.update(counts, self.n_slots, relax, rng)
        self.remainder = self.prior.draw_weights(counts, self.n_slots, self.weight.data, relax, rng)
        return 0

    cdef int write_groups(self, const int64_t* slots, const double* weight, Py_ssize_t n_atoms, double* out,
                          Py_ssize_t stride, bitgen_t* rng) except -1 nogil:
        """Each group's weight of the components of a stored draw. Those with a slot of -1 share the remainder."""
        return 0
