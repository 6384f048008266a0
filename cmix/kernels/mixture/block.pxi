"""A block: the rows that are labelled together, under one vector of weights. It may be all, a shard, or a group.

Its sweep takes the components and gives totals. It holds its own labels, imputed values and rejections.
"""

from libc.math cimport INFINITY, floor
from numpy.random cimport bitgen_t

from cmix.kernels.common cimport SHARDS, Imputer, SelectionMoves
from cmix.kernels.incomplete.rows cimport CountedRows, StratifiedImputer
from cmix.numerics.buffers cimport Doubles, add, clear, copy, doubles, plain, total_of
from cmix.numerics.streams cimport Stream, open_stream

from collections import namedtuple

#: All that a shard needs to know of a sweep. `weights` has a row for each group.
Broadcast = namedtuple(
    "Broadcast", ["key", "sweep", "theta", "active", "weights", "selection", "threshold", "background"])
#: What a block tells a coordinator that does not hold it. `cut_short` is the share of its rows left without rejections.
Report = namedtuple("Report", ["group", "n", "totals", "cut_short"])

cdef struct Terms:
    # What a block is swept under. Only its active components have a weight.
    const double* weight
    const double* selection
    double threshold


cdef class Block:
    """`n` counts the copies, and `n_rejected` their recorded rejections, or is -1. `imputer` is None if there are none.

    An unknown selection is shown the `accepted` points, or else the latent rows' present values. A known one has None.
    """

    cdef Components components
    cdef Labeller labeller
    cdef Background background
    cdef LabelledRows rows
    cdef CountedRows counted
    cdef Imputer imputer
    # The imputer again, if the rows were not all selected alike.
    cdef StratifiedImputer strata
    cdef Totals totals
    cdef Py_ssize_t group, n_accepted
    cdef double n, n_rejected, cut_short
    cdef bint labelled, selection_unknown
    cdef Doubles accepted

    def __init__(self, Labeller labeller not None, Background background, LabelledRows rows not None,
                 CountedRows counted, Imputer imputer, *, Py_ssize_t group, double n, double n_rejected, accepted):
        self.labeller, self.components, self.background = labeller, labeller.components, background
        self.rows, self.counted, self.imputer = rows, counted, imputer
        self.strata = imputer if isinstance(imputer, StratifiedImputer) else None
        self.totals = Totals(self.components.S)
        self.group, self.n, self.n_rejected = group, n, n_rejected
        self.selection_unknown = accepted is not None
        if self.selection_unknown:
            self.accepted, self.n_accepted = Doubles(accepted.T), len(accepted)

    def get_state(self):
        state = self.rows.get_state() | {"rejected": self.totals.rejected.array(self.totals.n_slots * self.totals.S)}
        for part in (self.counted, self.imputer):
            if part is not None:
                state |= part.get_state()
        return state

    def set_state(self, state):
        """The components must have their state first. An empty one stands for rows that have yet to be labelled."""
        cdef Py_ssize_t k = self.components.n_slots, S = self.totals.S, slot
        cdef double count
        if not state:
            return
        self.labelled = self.rows.set_state(state, k, self.background is not None)
        # Empty slots may have been added or dropped since the block was last swept.
        rejected = state["rejected"].reshape(-1, S)[:k]
        self.totals.resize(k)
        clear(self.totals.rejected.data, k * S)
        self.totals.rejected.assign(rejected, rejected.size)
        for slot in range(k):
            count = self.totals.rejected.data[slot * S]
            if not 0 <= count == floor(count) or (self.imputer is None and count > 0):
                raise ValueError("the rejections and the counts disagree")
        for part in (self.counted, self.imputer):
            if part is not None:
                part.set_state(state, k)

    def sweep_apart(self, mixture, Py_ssize_t shard):
        """Sweep under a coordinator's broadcast, which the components have adopted, and report."""
        weight, selection = plain(mixture.weights[self.group]), plain(mixture.selection)
        cdef Terms terms = Terms(doubles(weight, self.components.n_slots), doubles(selection, len(selection)),
                                 mixture.threshold)
        cdef Stream stream
        cdef bitgen_t* rng = open_stream(&stream, mixture.key, mixture.sweep,
                                         SHARDS + shard * len(mixture.weights) + self.group)
        if self.background is not None:
            self.background.share = mixture.background
        with nogil:
            self.sweep(&terms, rng)
        return Report(self.group, self.n, self.totals.get_state(), self.cut_short)

    cdef int sweep(self, const Terms* terms, bitgen_t* rng) except -1 nogil:
        self.prepare(terms, rng)
        self.impute_rejections(terms, rng)
        self.impute_values(terms, rng)
        self.label(terms, True, rng)
        return self.share_counted(terms, rng)

    cdef int prepare(self, const Terms* terms, bitgen_t* rng) except -1 nogil:
        cdef Run run
        cdef Py_ssize_t start = 0
        self.totals.resize(self.components.n_slots)
        self.labeller.offer(terms.weight)
        while not self.labelled and start < self.rows.n:
            self.rows.load(start, &run, True)
            self.labeller.label_afresh(&run, rng)
            start += run.size
        self.labelled = True
        return 0

    cdef bint carries(self) noexcept nogil:
        """Whether rejections travel with their rows."""
        return self.components.per_component and self.imputer is not None

    cdef int impute_rejections(self, const Terms* terms, bitgen_t* rng) except -1 nogil:
        cdef double n = self.count_foreground()
        if self.carries():
            self.impute_for_each_row(terms, rng)
        elif self.imputer is not None:
            self.impute_for_the_mixture(terms, n, rng)
        return 0

    cdef double count_foreground(self) except -1 nogil:
        """The copies that are not of the background, which has no rejections."""
        if self.background is None:
            return self.n
        if self.strata is None:
            self.background.count(self.rows.labels, self.rows.n, NULL, 1)
            return self.background.rows.data[0]
        self.background.count(self.rows.labels, self.rows.n, self.strata.of_row.data, self.strata.n_strata)
        copy(self.strata.sizes.data, self.background.rows.data, self.strata.n_strata)
        return total_of(self.strata.sizes.data, self.strata.n_strata)

    cdef int impute_for_each_row(self, const Terms* terms, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t size = self.rows.n * self.totals.S
        clear(self.labeller.augmented.reserve(size), size)
        self.cut_short = self.imputer.impute_components(
            self.components.theta.data, self.components.n_slots, terms.selection, self.rows.labels, self.rows.n,
            terms.threshold, self.labeller.augmented.data, rng) / self.n
        return 0

    cdef int impute_for_the_mixture(self, const Terms* terms, double n, bitgen_t* rng) except -1 nogil:
        """Inactive components keep their rejections. Given r of those, the others' number is negative binomial with
        n + r successes.
        """
        cdef double kept, needed, allowed
        self.totals.forget_rejections(terms.weight)
        self.imputer.forget(terms.weight)
        kept = self.totals.n_rejected()
        if self.n_rejected >= 0:
            needed, allowed = INFINITY, self.n_rejected - kept
        else:
            needed, allowed = n + kept, floor(terms.threshold * n) - kept if n else 0
        self.cut_short = self.imputer.impute_mixture(
            self.components.theta.data, terms.weight, self.components.n_slots, terms.selection, needed, allowed,
            self.totals.rejected.data, rng)
        if self.background is not None and self.strata is not None:
            self.strata.tally.add_by_row(self.background.rejections.data)
        elif self.background is not None:
            self.background.rejections.data[0] = self.totals.n_rejected()
        return 0

    cdef int impute_values(self, const Terms* terms, bitgen_t* rng) except -1 nogil:
        if self.rows.latent is None:
            return 0
        return self.rows.latent.move(
            self.components.theta.data, terms.weight, self.components.n_slots, terms.selection, self.rows.labels,
            self.labeller.augmented.data if self.carries() else NULL, rng)

    cdef int label(self, const Terms* terms, bint moves, bitgen_t* rng) except -1 nogil:
        """Total the rows that have a label each. Unless it `moves` them, they change only to and from a background."""
        cdef Run run
        cdef Py_ssize_t start = 0
        self.labeller.begin()
        while start < self.rows.n:
            self.rows.load(start, &run, self.components.per_component or self.background is not None)
            if self.carries():
                self.add_own_rejections(&run)
            if self.background is not None:
                self.background.reassign(&self.labeller.choice, terms.weight, &run, self.rows.values_of(&run), rng)
            self.labeller.take(&run, moves, rng)
            start += run.size
        self.labeller.finish(self.totals)
        return 0

    cdef void add_own_rejections(self, Run* run) noexcept nogil:
        cdef double* augmented = self.labeller.augmented.data + run.start
        cdef Py_ssize_t s
        for s in range(self.totals.S):
            add(augmented + s * self.rows.n, run.T + s * run.stride, 1, run.size)
        run.T, run.stride = augmented, self.rows.n

    cdef int share_counted(self, const Terms* terms, bitgen_t* rng) except -1 nogil:
        if self.counted is None:
            return 0
        return self.counted.share(self.components.theta.data, terms.weight, self.components.n_slots,
                                  self.totals.observed.data, self.totals.n_observed.data, rng)

    cdef int show(self, SelectionMoves selection) except -1 nogil:
        """Tell an unknown selection what it accepted here, and what it rejected."""
        if self.rows.latent is not None:
            self.rows.latent.write_selected(self.accepted)
            self.n_accepted = self.rows.n
        selection.show(self.accepted.data, self.n_accepted, True)
        return selection.show_rejected(self.imputer)
