"""The part of a mixture's sweep that sees only totals, whoever labels the rows."""

from libc.math cimport INFINITY, floor
from libc.stdint cimport int32_t
from numpy.random cimport bitgen_t

from cmix.kernels.common cimport BEGIN, START, Chain, Imputer, SelectionMoves
from cmix.numerics.buffers cimport Doubles, copy, total_of
from cmix.numerics.streams cimport uniform

import numpy as np

#: A draw's row holds these, the selection's parameters, any background's share, and the family's hyperparameters.
COLUMNS = ("n_atoms", "n_clusters", "concentration", "discount", "n_rejected", "threshold_bound")

cdef struct Record:
    double n_atoms, n_clusters, concentration, discount, n_rejected, threshold_bound

# A component is active if it expects at least U times this many rows, with U uniform.
cdef double LEVEL = 0.5
# A coarse level is at most this share of the weight of a typical component.
cdef double COARSE = 0.05
# The share of sweeps without over-relaxation.
cdef double FRESH = 0.05


cdef class MixtureChain(Chain):
    """`imputer` is None where nothing is imputed. `plan` is a MixturePlan, and `n` the number of observations."""

    cdef readonly Components components
    cdef readonly WeightPrior weight_prior
    cdef Imputer imputer
    cdef SelectionMoves selection
    cdef Background background
    cdef double n, threshold, n_rejected, bound
    cdef bint relaxes
    cdef Doubles atoms
    cdef Py_ssize_t n_atoms

    def __init__(self, key, plan, double n, Components components not None, WeightPrior weight_prior not None,
                 Imputer imputer, SelectionMoves selection, Background background=None):
        n_scalars = (0 if selection is None else selection.scalars.size) + (background is not None)
        Chain.__init__(self, key, plan.warmup, plan.thin, len(COLUMNS) + n_scalars + components.family.n_hyper)
        self.components, self.weight_prior, self.imputer, self.selection = components, weight_prior, imputer, selection
        self.threshold, self.n_rejected, self.relaxes = plan.threshold, plan.n_rejected, plan.overrelax
        self.n, self.atoms, self.background = n, Doubles(), background

    cdef double n_foreground(self) noexcept nogil:
        """The number of observations that belong to components."""
        return self.n if self.background is None else total_of(self.components.n_observed.data, self.components.n_slots)

    cdef int open_components(self, bint coarse) except -1 nogil:
        """Open the empty components that are heavy enough to be active in this sweep.

        A concentration of c brings about c components for each factor of e in weight. Where those are many,
        a `coarse` level leaves the slight ones out of many sweeps: they mix far sooner than the heavy ones.
        """
        cdef bitgen_t* rng = self.open(BEGIN)
        cdef double spread = self.weight_prior.spread(), rows = LEVEL
        cdef double points = self.n + max(self.n_rejected, 0) + spread + self.weight_prior.n_fixed
        cdef double u = uniform(rng)
        if coarse and not self.weight_prior.n_fixed:
            rows = max(rows, u * u * min(3 * spread, COARSE * points / (spread + 1)))
        return self.components.open_empty(self.weight_prior, rows * (0.01 + u) / points, rng)

    cdef int impute_rejections(self, bitgen_t* rng) except -1 nogil:
        cdef double kept = self.components.clear_active()
        self.imputer.forget(self.components.active_weight.data)
        self.bound += impute_share(self.imputer, self.components, self.selection.values.data, self.n_foreground(),
                                   kept, self.threshold, self.n_rejected, rng)
        return 0

    cdef int update_from_totals(self, bint blocked, bitgen_t* rng) except -1 nogil:
        """Everything else given the totals: parameters, their priors, the selection and the weights.

        A blocked sweep has kept them up to date, rather than integrated them out. So they can be over-relaxed,
        and inactive components can wait. Now and then nothing is over-relaxed, which stirs the second moments.
        """
        cdef Py_ssize_t n_slots = self.components.n_slots
        self.components.count()
        while not self.weight_prior.n_fixed and n_slots > 1 and self.components.counts.data[n_slots - 1] == 0:
            n_slots -= 1
        self.components.resize(n_slots)
        cdef bint relax = blocked and self.relaxes and uniform(rng) > FRESH
        self.components.update_parameters(RELAXED if relax else POSTERIOR, blocked, rng)
        if self.imputer is not None:
            self.selection.update(self.imputer, None, self.n_sweeps < self.warmup, rng)
        self.weight_prior.update(self.components.counts.data, n_slots, rng)
        self.components.remainder = self.weight_prior.draw_weights(
            self.components.counts.data, n_slots, self.components.weight.data, relax, rng)
        if self.background is not None:
            self.background.update(self.n_foreground(), self.n - self.n_foreground(), rng)
        return 0

    cdef int settle(self) except -1 nogil:
        """From a first partition, find parameters and priors that suit it."""
        cdef bitgen_t* rng = self.open(START)
        cdef int _round
        self.components.count()
        self.components.update_parameters(PRIOR, False, rng)
        for _round in range(20):
            self.components.update_parameters(POSTERIOR, False, rng)
            self.weight_prior.update(self.components.counts.data, self.components.n_slots, rng)
        self.components.remainder = self.weight_prior.draw_weights(
            self.components.counts.data, self.components.n_slots, self.components.weight.data, False, rng)
        return 0

    cdef int write(self, double* row, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t S = self.components.S, k
        cdef Record* record = <Record*>row
        cdef double* rest = <double*>(record + 1)
        cdef Py_ssize_t n_atoms = self.components.write_draw(
            self.weight_prior, self.atoms, self.n_atoms * (2 + self.components.P), rng)
        self.n_atoms += n_atoms
        record.n_atoms, record.n_clusters, record.n_rejected = n_atoms, 0, -self.n_foreground()
        record.concentration, record.discount = self.weight_prior.concentration, self.weight_prior.discount
        for k in range(self.components.n_slots):
            record.n_clusters += self.components.n_observed.data[k] > 0
            record.n_rejected += self.components.observed.data[k * S] + self.components.rejected.data[k * S]
        record.threshold_bound, self.bound = self.bound / self.thin, 0
        if self.selection is not None:
            copy(rest, self.selection.values.data, self.selection.scalars.size)
            rest += self.selection.scalars.size
        if self.background is not None:
            rest[0] = self.background.share
            rest += 1
        copy(rest, self.components.family.hyper.data, self.components.family.n_hyper)
        return 0

    cdef int end_sweep(self) except -1 nogil:
        if self.n_sweeps + 1 == self.warmup:
            self.bound = 0
        return Chain.end_sweep(self)

    def collect(self):
        width = 2 + self.components.P
        atoms, self.n_atoms = self.atoms.array(self.n_atoms * width).reshape(-1, width), 0
        return Chain.collect(self) | {"atoms": atoms}

    def get_state(self):
        state = self.components.get_state()
        state |= {"weight_prior": self.weight_prior.get_state(), "hyper": self.components.family.get_hyper()}
        state |= {"n_sweeps": np.array([self.n_sweeps]), "bound": np.array([self.bound])}
        for part in (self.imputer, self.selection, self.background):
            state |= {} if part is None else part.get_state()
        return state

    def set_state(self, state):
        self.components.set_state(state)
        if self.weight_prior.n_fixed not in (0, self.components.n_slots):
            raise ValueError("the number of components is not the model's")
        self.weight_prior.set_state(state["weight_prior"])
        self.components.family.set_hyper(state["hyper"])
        self.n_sweeps, self.bound = state["n_sweeps"][0], state["bound"][0]
        if self.imputer is not None:
            self.imputer.set_state(state, self.components.n_slots)
        for part in (self.selection, self.background):
            if part is not None:
                part.set_state(state)


cdef int impute_share(Imputer imputer, Components components, const double* parameters, double n, double kept,
                      double threshold, double n_rejected, bitgen_t* rng) except -1 nogil:
    """Impute a truncated mixture's rejections for n rows. True if the threshold bound.

    Inactive components hold `kept` rejections. Given those, the number of the others is negative binomial
    with n + kept successes.
    """
    cdef bint known = n_rejected >= 0
    cdef bint cut_short = imputer.impute_mixture(
        components.theta.data, components.active_weight.data, components.n_slots, parameters,
        INFINITY if known else n + kept, (n_rejected if known else floor(threshold * n)) - kept,
        components.rejected.data, rng)
    return cut_short and not known


cdef int check_labels(const int32_t* labels, Py_ssize_t n, Py_ssize_t lowest, Py_ssize_t n_slots) except -1:
    cdef Py_ssize_t i
    for i in range(n):
        if not lowest <= labels[i] < n_slots:
            raise ValueError("a row belongs to no component")
    return 0
