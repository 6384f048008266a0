"""A block that has all the rows. It can also make the moves that need every point of a cluster at once."""

from numpy.random cimport bitgen_t

from cmix.kernels.common cimport Imputer
from cmix.kernels.incomplete.rows cimport Bundles
from cmix.numerics.streams cimport uniform

import numpy as np


cdef class LoneBlock(Block):
    """Its totals are the components' own. `allow` gives it its moves."""

    cdef Weights weights
    cdef ComponentExchange exchange
    cdef CollapsedMoves collapsed
    cdef Restaurant restaurant
    cdef SlopeWalk slope_walk
    cdef SplitMerge split_merge
    cdef double split_merge_rate

    def __init__(self, *parts, **sizes):
        Block.__init__(self, *parts, **sizes)
        self.totals = self.components.totals

    def allow(self, Weights weights not None, *, bint exchanges, bint seats, double split_merge_rate):
        """`seats` puts the Chinese restaurant in the place of the blocked label step."""
        self.weights, self.split_merge_rate = weights, split_merge_rate
        if exchanges:
            self.exchange = ComponentExchange(self.components, self.imputer)
        if seats:
            self.restaurant = Restaurant(self.components, weights.prior)
        if split_merge_rate:
            self.split_merge = SplitMerge(self.components, weights, self.kept_by(), self.bundle())

    def collapse(self, double rate, stratum, *, bint deepens):
        """Make so many collapsed steps in a sweep. `stratum` is that of each labelled row, and of each counted one.

        `deepens` lets a sweep that makes any take its level from the windows' masses.
        """
        cells = CellLikelihood(self.rows, self.counted, self.strata, stratum)
        depth = Depth(self.components, self.weights, cells) if deepens and self.strata is not None else None
        self.collapsed = CollapsedMoves(self.components, self.weights, cells, depth, rate)
        self.weights.prior.renewed = self.weights.prior.has_births()

    cdef Imputer kept_by(self):
        """The imputer, if it keeps the rejections as points of their components."""
        return None if self.components.per_component or self.strata is not None else self.imputer

    def walk_slopes(self):
        """Let a regression's slopes move with the rejections integrated out."""
        self.slope_walk = SlopeWalk(self.components, self.strata)

    cdef Bundles bundle(self):
        """Have counted rows and the strata's rejections, which are not held as points, leave bundles of them."""
        if self.counted is None and (self.strata is None or self.components.per_component):
            return None
        bundles = Bundles(self.components.S)
        for part in (self.counted, self.strata):
            if part is not None:
                part.leave_in(bundles)
        return bundles

    def set_state(self, state):
        Block.set_state(self, state)
        if state and self.split_merge is not None and self.kept_by() is not None and self.imputer.keeps:
            held = np.bincount(state["kept_slot"], minlength=self.totals.n_slots)
            if not np.array_equal(held, self.totals.get_state()["rejected"][::self.totals.S]):
                raise ValueError("the rejections and the counts disagree")

    cdef int sweep(self, const Terms* given, bitgen_t* rng) except -1 nogil:
        cdef Terms moved = given[0]
        cdef Terms* terms = &moved
        self.move_collapsed(terms, rng)
        self.prepare(terms, rng)
        self.exchange_components(terms, rng)
        self.move_slopes(terms, rng)
        self.impute_rejections(terms, rng)
        self.impute_values(terms, rng)
        self.label(terms, self.restaurant is None, rng)
        self.share_counted(terms, rng)
        self.seat(rng)
        self.split_and_merge(rng)
        return self.weights.resize(self.components.n_slots)

    cdef const double* statistics(self) noexcept nogil:
        """T as the rows were last labelled on it."""
        if self.carries():
            return self.labeller.augmented.data
        return self.rows.T

    cdef int total_up(self, const double* T) except -1 nogil:
        cdef Run run = Run(0, self.rows.n, self.rows.n, T, self.rows.labels, NULL, NULL)
        self.labeller.begin()
        self.labeller.take(&run, False, NULL)
        self.labeller.finish(self.totals)
        return 0

    cdef int move_collapsed(self, Terms* terms, bitgen_t* rng) except -1 nogil:
        """The terms get the new weights, under which the rows are to be labelled afresh."""
        if self.collapsed is not None and self.collapsed.attempt(rng):
            terms.weight, self.labelled = self.weights.active.data, False
        return 0

    cdef int exchange_components(self, const Terms* terms, bitgen_t* rng) except -1 nogil:
        if self.exchange is None:
            return 0
        self.total_up(self.rows.T)
        self.exchange.attempt(terms.selection, rng)
        self.components.find_naturals()
        return self.labeller.offer(terms.weight)

    cdef int move_slopes(self, const Terms* terms, bitgen_t* rng) except -1 nogil:
        if self.slope_walk is None:
            return 0
        self.slope_walk.attempt(terms.weight, rng)
        self.components.find_naturals()
        return self.labeller.offer(terms.weight)

    cdef int seat(self, bitgen_t* rng) except -1 nogil:
        if self.restaurant is None:
            return 0
        self.restaurant.seat_all(self.statistics(), self.rows.n, self.rows.labels, rng)
        return self.total_up(self.statistics())

    cdef int split_and_merge(self, bitgen_t* rng) except -1 nogil:
        cdef int _attempt
        if self.split_merge is None:
            return 0
        if self.split_merge.imputer is not None:
            # Rather than let memory follow the number of rejections, give these moves up for good.
            if self.imputer.n_kept > 16 * self.n + 100000 and not self.selection_unknown:
                self.imputer.keeps, self.imputer.n_kept = False, 0
            if not self.imputer.keeps:
                return self.forget_bundles()
        for _attempt in range(<int>(self.split_merge.affordable(self.split_merge_rate) + uniform(rng))):
            self.split_merge.attempt(self.statistics(), self.rows.n, self.rows.labels, rng)
        return self.forget_bundles()

    cdef int forget_bundles(self) except -1 nogil:
        """The tallies go too. A move may have outdated them, and with every component active none outlives a sweep."""
        if self.split_merge.bundles is None:
            return 0
        self.split_merge.bundles.forget()
        if self.counted is not None:
            self.counted.tally.size = 0
        if self.strata is not None:
            self.strata.tally.size = 0
        return 0
