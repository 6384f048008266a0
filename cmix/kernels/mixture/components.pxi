"""The components of a mixture, slot by slot: their parameters, and the totals of all the blocks."""

from numpy.random cimport bitgen_t

from cmix.families._family cimport Family
from cmix.numerics.buffers cimport Doubles, Integers, clear, copy
from cmix.numerics.streams cimport random_index

from cmix.errors import InputError


cdef enum Source:
    # Where new parameters come from. RELAXED needs the present ones to follow the posterior.
    PRIOR, POSTERIOR, RELAXED

cdef enum:
    MAX_SLOTS = 100000


cdef int too_many() except -1 with gil:
    raise InputError(f"the mixture grew past {MAX_SLOTS} components: lower the concentration or the discount")


cdef class Components:
    """`per_component` says that each is truncated by itself, and not the mixture as a whole."""

    cdef Family family
    cdef Py_ssize_t S, P, n_slots
    cdef bint per_component
    cdef Doubles theta
    cdef readonly Totals totals
    # The active slots, and the natural parameters of each.
    cdef Py_ssize_t n_active
    cdef Integers active
    cdef Doubles eta
    # The slots that are handed to the family in one call.
    cdef Integers listed
    cdef Doubles listed_theta, listed_totals

    def __init__(self, Family family not None, bint per_component):
        self.family, self.per_component = family, per_component
        self.S, self.P = family.n_statistics, family.n_parameters
        self.theta, self.totals = Doubles(), Totals(self.S)
        self.active, self.eta = Integers(), Doubles()
        self.listed, self.listed_theta, self.listed_totals = Integers(), Doubles(), Doubles()

    def get_state(self):
        state = {"theta": self.theta.array(self.n_slots * self.P), "hyper": self.family.get_hyper()}
        return state | self.totals.get_state()

    def set_state(self, state):
        k = len(state["n_observed"])
        if not 0 < k <= MAX_SLOTS:
            raise ValueError("the number of components is out of range")
        self.resize(k)
        self.theta.assign(state["theta"], k * self.P)
        self.totals.set_state(state)
        self.family.set_hyper(state["hyper"])

    def adopt(self, theta, active):
        """Take over a coordinator's parameters and its active slots, to sweep a shard under them."""
        self.resize(len(theta))
        self.theta.assign(theta, self.n_slots * self.P)
        self.n_active = len(active)
        for place, slot in enumerate(active.tolist()):
            self.active.data[place] = slot
        self.find_naturals()

    cdef int resize(self, Py_ssize_t n_slots) except -1 nogil:
        """Slots that this adds are empty."""
        cdef Py_ssize_t old = self.n_slots
        if n_slots > MAX_SLOTS:
            too_many()
        if n_slots > old:
            clear(self.theta.reserve(n_slots * self.P) + old * self.P, (n_slots - old) * self.P)
            self.active.reserve(n_slots)
            self.listed.reserve(n_slots)
        self.n_slots = n_slots
        return self.totals.resize(n_slots)

    cdef Py_ssize_t empty_slot(self, WeightPrior weight_prior, Py_ssize_t n_occupied, bitgen_t* rng) except -1 nogil:
        """Where a new cluster goes: any empty slot of a finite mixture alike, otherwise the first."""
        cdef Py_ssize_t skip = random_index(rng, weight_prior.n_fixed - n_occupied) if weight_prior.n_fixed else 0, k
        for k in range(self.n_slots):
            if self.totals.counts.data[k] == 0:
                if skip == 0:
                    return k
                skip -= 1
        self.resize(self.n_slots + 1)
        return self.n_slots - 1

    cdef Py_ssize_t occupied_slot(self, Py_ssize_t n_occupied, bitgen_t* rng) noexcept nogil:
        """Any of them alike."""
        cdef Py_ssize_t skip = random_index(rng, n_occupied), slot = -1
        while skip >= 0:
            slot += 1
            skip -= self.totals.counts.data[slot] > 0
        return slot

    cdef int draw_listed(self, Py_ssize_t n_listed, Source source, bitgen_t* rng) except -1 nogil:
        """New parameters for the listed slots."""
        cdef double* theta = self.listed_theta.reserve(n_listed * self.P)
        cdef double* totals = self.listed_totals.reserve(n_listed * self.S)
        cdef Py_ssize_t i
        if source == PRIOR:
            clear(totals, n_listed * self.S)
        else:
            for i in range(n_listed):
                self.totals.of_slot(self.listed.data[i], totals + i * self.S)
                copy(theta + i * self.P, self.theta.data + self.listed.data[i] * self.P, self.P)
        if source == RELAXED:
            self.family.relax_many(totals, n_listed, theta, rng)
        else:
            self.family.update_many(totals, n_listed, theta, rng)
        for i in range(n_listed):
            copy(self.theta.data + self.listed.data[i] * self.P, theta + i * self.P, self.P)
        return 0

    cdef int update_parameters(self, Source source, const double* weight, bitgen_t* rng) except -1 nogil:
        """The occupied components given their totals, then the prior's own parameters given all of those.

        With `weight`, the components that have none wait.
        """
        cdef const double* counts = self.totals.counts.data
        cdef Py_ssize_t k, n_listed = 0
        for k in range(self.n_slots):
            if counts[k] > 0 and (weight == NULL or weight[k] > 0):
                self.listed.data[n_listed] = k
                n_listed += 1
        self.draw_listed(n_listed, source, rng)
        if self.family.learns_slopes:
            self.update_shared(source == RELAXED, rng)
        return self.update_prior(NULL, rng)

    cdef int update_prior(self, const double* weight, bitgen_t* rng) except -1 nogil:
        """What the family's prior learns from the occupied components, and from any empty ones that have a `weight`."""
        cdef double* theta = self.listed_theta.reserve(self.n_slots * self.P)
        cdef Py_ssize_t k, n_heard = 0
        for k in range(self.n_slots):
            if self.totals.counts.data[k] > 0 or (weight != NULL and weight[k] > 0):
                copy(theta + n_heard * self.P, self.theta.data + k * self.P, self.P)
                n_heard += 1
        return self.family.update_hyper(theta, n_heard, rng)

    cdef int update_shared(self, bint relax, bitgen_t* rng) except -1 nogil:
        """The slopes that the components share. Every occupied one has a say, and moves with them, active or not."""
        cdef double* theta = self.listed_theta.reserve(self.n_slots * self.P)
        cdef double* totals = self.listed_totals.reserve(self.n_slots * self.S)
        cdef Py_ssize_t k, i, n_listed = 0
        for k in range(self.n_slots):
            if self.totals.counts.data[k] > 0:
                self.listed.data[n_listed] = k
                self.totals.of_slot(k, totals + n_listed * self.S)
                copy(theta + n_listed * self.P, self.theta.data + k * self.P, self.P)
                n_listed += 1
        self.family.update_shared(totals, n_listed, theta, relax, rng)
        for i in range(n_listed):
            copy(self.theta.data + self.listed.data[i] * self.P, theta + i * self.P, self.P)
        return 0

    cdef int activate(self, const double* weight, bitgen_t* rng) except -1 nogil:
        """List the slots that have a `weight`, and draw the empty ones among them from the prior.

        The list's order is random, because that of the slots tells something of the present labels.
        """
        cdef Py_ssize_t k, place, n_empty = 0
        self.n_active = 0
        for k in range(self.n_slots):
            if weight[k] == 0:
                continue
            place = random_index(rng, self.n_active + 1)
            self.active.data[self.n_active] = self.active.data[place]
            self.active.data[place] = k
            self.n_active += 1
            if self.totals.counts.data[k] == 0:
                self.listed.data[n_empty] = k
                n_empty += 1
        self.draw_listed(n_empty, PRIOR, rng)
        return self.find_naturals()

    cdef int find_naturals(self) except -1 nogil:
        cdef double* theta = self.listed_theta.reserve(self.n_slots * self.P)
        cdef Py_ssize_t place
        for place in range(self.n_active):
            copy(theta + place * self.P, self.theta.data + self.active.data[place] * self.P, self.P)
        return self.family.natural_many(theta, self.n_active, self.eta.reserve(self.n_active * self.S))
