"""The sweep of a mixture. A coordinator opens components, its blocks give totals, and it updates all else from those.

The steps are those of docs/algorithm.md.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t

from cmix.kernels.common cimport BEGIN, FINISH, SHARDS, START, Chain, SelectionMoves
from cmix.numerics.buffers cimport Integers, array_of, copy
from cmix.numerics.streams cimport uniform

import numpy as np


cpdef enum Opening:
    # Which components a sweep makes active: none, those above a coarse or a fine level, or all of finitely many.
    NO_COMPONENTS, COARSE_LEVEL, FINE_LEVEL, ALL_COMPONENTS

# A component is active if it expects at least U times this many rows, with U uniform.
cdef double LEVEL = 0.5
# A coarse level is at most this share of the weight of a typical component.
cdef double COARSE = 0.05
# The share of sweeps without over-relaxation.
cdef double FRESH = 0.05


cdef class Coordinator(Chain):
    """`plan` is a MixturePlan, and `n` the number of observations.

    It sweeps the `blocks` that it holds. Others are swept apart, between `broadcast` and `conclude`.
    """

    cdef Components components
    cdef Weights weights
    cdef SelectionMoves selection
    cdef Background background
    cdef AtomWriter atoms
    cdef readonly tuple blocks
    # The same, for code that does not hold the GIL.
    cdef Integers addresses
    cdef Py_ssize_t n_blocks
    cdef Opening opening
    cdef double n, n_rejected, threshold
    # The sums, over the sweeps since the last draw, of a record's threshold_bound and unimputed.
    cdef double bound, unimputed
    # The same for the sweep in hand, in rows.
    cdef double n_bound, n_unimputed
    cdef bint blocked, relaxes
    cdef Py_ssize_t selection_at, background_at, groups_at, hyper_at

    def __init__(self, key, plan, double n, Components components not None, Weights weights not None,
                 SelectionMoves selection not None, Background background, tuple blocks, Opening opening):
        fields = draw_fields(selection.scalars.size, background is not None, weights.n_groups > 0,
                             components.family.n_hyper)
        Chain.__init__(self, key, plan.warmup, plan.thin, fields.itemsize // 8)
        self.selection_at, self.background_at = place_of(fields, "selection"), place_of(fields, "background")
        self.groups_at, self.hyper_at = place_of(fields, "group_concentration"), place_of(fields, "hyper")
        self.components, self.weights, self.selection, self.background = components, weights, selection, background
        self.atoms, self.opening = AtomWriter(components, weights), opening
        self.n, self.n_rejected, self.threshold = n, plan.n_rejected, plan.threshold
        self.blocked, self.relaxes = plan.sampler != "crp", plan.overrelax
        self.blocks, self.n_blocks, self.addresses = blocks, len(blocks), Integers()
        for i, block in enumerate(blocks):
            self.addresses.reserve(self.n_blocks)[i] = <int64_t><void*><Block?>block

    cdef int sweep(self) except -1 nogil:
        cdef Py_ssize_t i
        self.open_components()
        cdef bitgen_t* rng = self.open(SHARDS)
        for i in range(self.n_blocks):
            self.sweep_block(<Block><void*>self.addresses.data[i], rng)
        return self.update_from_totals(self.open(FINISH))

    def broadcast(self):
        """Begin a sweep."""
        self.open_components()
        k, n_vectors = self.components.n_slots, max(self.weights.n_groups, 1)
        return Broadcast(
            self.key, self.n_sweeps, self.components.theta.array(k * self.components.P).reshape(k, -1),
            self.components.active.array(self.components.n_active),
            array_of(self.weights.active_in(0), n_vectors * k).reshape(-1, k),
            self.selection.values.array(self.selection.scalars.size), self.threshold,
            0.0 if self.background is None else self.background.share)

    def conclude(self, reports):
        """Finish the sweep from what the blocks report."""
        cdef Totals totals = Totals(self.components.S)
        for report in reports:
            totals.set_state(report.totals)
            self.receive(report.group, report.n, totals, report.cut_short)
        self.update_from_totals(self.open(FINISH))
        self.end_sweep()

    cdef int open_components(self) except -1 nogil:
        """Make active the components that are heavy enough, the empty ones among them."""
        cdef bitgen_t* rng = self.open(BEGIN)
        self.weights.open(self.components, self.draw_level(rng), rng)
        self.components.activate(self.weights.active.data, rng)
        # A lone block keeps the totals itself.
        if self.n_blocks != 1 or (<Block><void*>self.addresses.data[0]).totals is not self.components.totals:
            self.components.totals.forget_all()
        return 0

    cdef double draw_level(self, bitgen_t* rng) noexcept nogil:
        """A concentration of c brings about c components for each factor of e in weight. Where those are many,
        a coarse level leaves the slight ones out of many sweeps: they mix far sooner than the heavy ones.
        """
        cdef double spread = self.weights.prior.spread(), rows = LEVEL, u = uniform(rng)
        cdef double points = self.n + max(self.n_rejected, 0) + spread + self.weights.prior.n_fixed
        # The first sweep needs components by which to label the rows.
        if self.opening == NO_COMPONENTS and self.n_sweeps > 0:
            return INFINITY
        if self.opening == ALL_COMPONENTS:
            return 0
        if self.opening == COARSE_LEVEL and not self.weights.prior.n_fixed:
            rows = max(rows, u * u * min(3 * spread, COARSE * points / (spread + 1)))
        return rows * (0.01 + u) / points

    cdef int sweep_block(self, Block block, bitgen_t* rng) except -1 nogil:
        cdef Terms terms = Terms(self.weights.active_in(block.group), self.selection.values.data, self.threshold)
        block.sweep(&terms, rng)
        self.receive(block.group, block.n, block.totals, block.cut_short)
        if block.selection_unknown:
            block.show(self.selection)
        return 0

    cdef void receive(self, Py_ssize_t group, double n, Totals totals, double cut_short) noexcept nogil:
        if totals is not self.components.totals:
            self.components.totals.absorb(totals)
        self.weights.hear(group, totals)
        self.n_unimputed += cut_short * n
        if cut_short > 0:
            self.n_bound += cut_short * n if self.components.per_component else n

    cdef int update_from_totals(self, bitgen_t* rng) except -1 nogil:
        """Everything else given the totals: parameters, their priors, the selection and the weights.

        A blocked sweep has kept them up to date, rather than integrated them out. So they can be over-relaxed,
        and inactive components can wait. Now and then nothing is over-relaxed, which stirs the second moments.
        """
        cdef bint relax = self.blocked and self.relaxes and uniform(rng) > FRESH
        cdef double n_foreground = self.components.totals.n_rows()
        self.drop_empty_slots()
        self.components.update_parameters(RELAXED if relax else POSTERIOR,
                                          self.weights.active.data if self.blocked else NULL, rng)
        self.selection.update(self.n_sweeps < self.warmup, rng)
        self.weights.update(self.components.totals.counts.data, relax, rng)
        if self.background is not None:
            self.background.update(n_foreground, self.n - n_foreground, rng)
        return 0

    cdef int drop_empty_slots(self) except -1 nogil:
        """Those at the end, so that no label changes."""
        cdef Py_ssize_t n_slots = self.components.n_slots
        self.components.totals.count()
        while not self.weights.prior.n_fixed and n_slots > 1 and self.components.totals.counts.data[n_slots - 1] == 0:
            n_slots -= 1
        self.components.resize(n_slots)
        return self.weights.resize(n_slots)

    def start(self, observed):
        """Find parameters, priors and weights that suit the totals of a first partition, which have a row a cluster."""
        cdef bitgen_t* rng = self.open(START)
        cdef Totals totals = self.components.totals
        self.components.resize(len(observed))
        self.weights.resize(len(observed))
        totals.set_state({"observed": observed, "rejected": np.zeros_like(observed), "n_observed": observed[:, 0]})
        self.components.update_parameters(PRIOR, NULL, rng)
        for _round in range(20):
            self.components.update_parameters(POSTERIOR, NULL, rng)
            self.weights.update(totals.counts.data, False, rng)

    cdef int write(self, double* row, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t S = self.components.S, k
        cdef const double* observed = self.components.totals.observed.data
        cdef Record* record = <Record*>row
        record.n_atoms = self.atoms.write(rng)
        record.concentration, record.discount = self.weights.prior.concentration, self.weights.prior.discount
        record.n_clusters = 0
        record.n_rejected = self.components.totals.n_rejected() - self.components.totals.n_rows()
        for k in range(self.components.n_slots):
            record.n_clusters += self.components.totals.n_observed.data[k] > 0
            record.n_rejected += observed[k * S]
        record.threshold_bound, record.unimputed = self.bound / self.thin, self.unimputed / self.thin
        self.bound = self.unimputed = 0
        copy(row + self.selection_at, self.selection.values.data, self.selection.scalars.size)
        if self.background is not None:
            row[self.background_at] = self.background.share
        if self.weights.n_groups:
            row[self.groups_at] = (<GroupWeights>self.weights).concentration
        copy(row + self.hyper_at, self.components.family.hyper.data, self.components.family.n_hyper)
        return 0

    cdef int end_sweep(self) except -1 nogil:
        self.bound += self.n_bound / self.n
        self.unimputed += self.n_unimputed / self.n
        self.n_bound = self.n_unimputed = 0
        if self.n_sweeps + 1 == self.warmup:
            self.bound = self.unimputed = 0
        return Chain.end_sweep(self)

    def collect(self):
        return Chain.collect(self) | {"atoms": self.atoms.collect()}

    def get_state(self):
        state = {"n_sweeps": np.array([self.n_sweeps]), "bound": np.array([self.bound]),
                 "unimputed": np.array([self.unimputed])}
        for part in (self.components, self.weights, self.selection, self.background):
            if part is not None:
                state |= part.get_state()
        return state | {"blocks": tuple([block.get_state() for block in self.blocks])}

    def set_state(self, state):
        self.n_sweeps, self.bound, self.unimputed = state["n_sweeps"][0], state["bound"][0], state["unimputed"][0]
        for part in (self.components, self.weights, self.selection, self.background):
            if part is not None:
                part.set_state(state)
        if self.blocks and state["blocks"]:
            for block, own in zip(self.blocks, state["blocks"], strict=True):
                block.set_state(own)
