"""Blocked Gibbs on incomplete rows: in memory, or one shard of them."""

from libc.math cimport INFINITY, log
from libc.stdint cimport int32_t, uint64_t
from numpy.random cimport bitgen_t

from cmix.kernels.common cimport FINISH, SHARDS, Imputer, PseudoDataWalk
from cmix.kernels.incomplete.rows cimport CountedRows, LatentRows, WindowedImputer
from cmix.numerics.buffers cimport Doubles, add, clear, copy, dot, doubles, labels_of, plain, total_of
from cmix.numerics.special cimport log_add
from cmix.numerics.streams cimport Stream, open_stream, uniform

import numpy as np


cdef enum:
    # The active components share so many steps of a walk in each sweep.
    WALK_STEPS = 16
    MOST_MADE_UP = 2000


cdef class IncompleteChain(BlockedChain):
    """With `walks`, the imputer has a closed form, and components also move with the rejections integrated out."""

    cdef LatentRows latent
    cdef CountedRows counted
    cdef WindowedImputer windows
    cdef PseudoDataWalk walk
    cdef Doubles masses, accepted, trial

    def __init__(self, *parts, LatentRows latent not None, CountedRows counted, bint walks):
        BlockedChain.__init__(self, *parts, statistics=latent.statistics, order=np.arange(latent.n), boxes=None)
        self.latent, self.counted = latent, counted
        if walks:
            self.windows, self.walk = self.imputer, PseudoDataWalk(self.components.family)
            self.masses, self.accepted, self.trial = Doubles(), Doubles(), Doubles()

    def start_from(self, pilot):
        """Take over the components of a chain on other points, and label every row afresh."""
        MixtureChain.set_state(self, self.get_state() | pilot)
        self.label_array[:] = -1
        with nogil:
            self.sweep()
        self.bound = 0

    def get_state(self):
        counted = {} if self.counted is None else self.counted.get_state()
        return BlockedChain.get_state(self) | self.latent.get_state() | counted

    def set_state(self, state):
        MixtureChain.set_state(self, state)
        cdef Py_ssize_t k = self.components.n_slots
        check_labels(labels_of(state["labels"], self.latent.n), self.latent.n, 0, k)
        self.label_array[:] = state["labels"]
        self.latent.set_state(state)
        held, rejected = np.bincount(self.label_array, minlength=k), state["rejected"][::self.components.S]
        if self.counted is not None:
            self.counted.set_state(state, k)
            held = held + np.bincount(state["copies"][:, 1].astype(np.int64), state["copies"][:, 2], k)
        if not np.array_equal(held, state["n_observed"]):
            raise ValueError("the labels and the counts disagree")
        if self.split_merge_rate and self.imputer is not None and self.imputer.keeps:
            if not np.array_equal(np.bincount(state["kept_slot"], minlength=k), rejected):
                raise ValueError("the rejections and the counts disagree")

    cdef int sweep(self) except -1 nogil:
        self.open_components(self.counted is None)
        cdef bitgen_t* rng = self.open(SHARDS)
        if self.walk is not None:
            self.walk_components(rng)
        self.impute(rng)
        self.latent.move(self.components.theta.data, self.components.active_weight.data, self.components.n_slots,
                         self.selection.values.data, self.labels, rng)
        self.label(self.T, rng)
        share_counted(self.counted, self.components, rng)
        self.split_and_merge(self.T, rng)
        if self.selection.scalars.n_free:
            self.latent.write_selected(self.selection.accepted)
            self.selection.n_accepted = self.latent.n
        return self.update_from_totals(True, self.open(FINISH))

    cdef int walk_components(self, bitgen_t* rng) except -1 nogil:
        """Metropolis moves for each active component. Narrow windows' many rejections would hold it still.

        A group that needs m acceptances, each with the chance A, gives the likelihood the factor A^-m. A window far
        in a tail makes A underflow, so it is kept as the logs of its parts from earlier and from later components.
        """
        cdef Py_ssize_t G = self.windows.n_groups, k = self.components.n_slots, c, g, size, n_active = 0, _step
        cdef Py_ssize_t P = self.components.P, S = self.components.S
        cdef const double* weight = self.components.active_weight.data
        cdef double* parts = self.masses.reserve(2 * k * G)
        cdef double* later = parts + k * G
        cdef double* earlier = self.accepted.reserve(2 * G)
        cdef double* trial = earlier + G
        cdef double* pair = self.trial.reserve(2 * (P + S))
        cdef double* eta = pair + 2 * P
        cdef const double* n_observed = self.components.n_observed.data
        cdef const double* needed = self.windows.needed.data
        cdef double* own
        cdef double* others
        cdef double gain
        for c in range(k):
            n_active += weight[c] > 0
        cdef Py_ssize_t steps = <Py_ssize_t>(<double>WALK_STEPS / max(n_active, 1) + uniform(rng))
        if steps == 0:
            return 0
        self.windows.count_needed(weight)
        for g in range(G):
            earlier[g], trial[g] = log(max(1 - total_of(weight, k), 0)), -INFINITY
        for c in range(k - 1, -1, -1):
            if weight[c] > 0:
                self.windows.log_parts(self.components.theta.data + c * P, weight[c], parts + c * G)
                for g in range(G):
                    later[c * G + g], trial[g] = trial[g], log_add(trial[g], parts[c * G + g])
        for c in range(k):
            if weight[c] == 0:
                continue
            own, others = parts + c * G, later + c * G
            for g in range(G):
                others[g] = log_add(earlier[g], others[g])
            for _step in range(steps):
                size = <Py_ssize_t>min(8 * n_observed[c] * uniform(rng) ** 2, <double>MOST_MADE_UP)
                copy(pair, self.components.theta.data + c * P, P)
                self.walk.step(pair, size if self.components.family.conjugate else 0, pair + P, rng)
                self.components.family.natural_many(pair, 2, eta)
                add(eta + S, eta, -1, S)
                gain = dot(eta + S, self.components.observed.data + c * S, S)
                self.windows.log_parts(pair + P, weight[c], trial)
                for g in range(G):
                    gain -= needed[g] * (log_add(others[g], trial[g]) - log_add(others[g], own[g]))
                if log(uniform(rng)) < gain < INFINITY:
                    copy(self.components.theta.data + c * P, pair + P, P)
                    copy(own, trial, G)
            for g in range(G):
                earlier[g] = log_add(earlier[g], own[g])
        return 0


cdef int share_counted(CountedRows counted, Components components, bitgen_t* rng) except -1 nogil:
    if counted is None:
        return 0
    return counted.share(components.theta.data, components.active_weight.data, components.n_slots,
                         components.observed.data, components.n_observed.data, rng)


def sweep_shard(mixture, Py_ssize_t shard, Components components not None, Imputer imputer,
                LatentRows latent not None, CountedRows counted, state, double n, double kept, double n_rejected):
    """The totals of a shard of n copies, and its next state. The first state is empty."""
    cdef Py_ssize_t k = len(mixture.active_weight), size = k * components.S
    cdef Labeller labeller = Labeller(False, None)
    selection = plain(mixture.selection)
    labels = np.array(state["labels"], dtype=np.int32) if state else np.full(latent.n, -1, dtype=np.int32)
    cdef const double* parameters = doubles(selection, len(selection))
    cdef int32_t* label = labels_of(labels, latent.n)
    cdef double threshold = mixture.threshold, cut_short = 0
    cdef Stream stream
    cdef bitgen_t* rng = open_stream(&stream, mixture.key, mixture.sweep, <uint64_t>(SHARDS + shard))
    check_labels(label, latent.n, -1, k)
    components.resize(k)
    components.theta.assign(mixture.theta, k * components.P)
    components.active_weight.assign(mixture.active_weight, k)
    tallied = [part for part in (counted, imputer) if part is not None]
    if state:
        latent.set_state(state)
        for part in tallied:
            part.set_state(state, k)
    with nogil:
        components.activate(rng)
        clear_observed(components)
        clear(components.rejected.data, size)
        if imputer is not None:
            cut_short = n * impute_share(imputer, components, parameters, n, kept, threshold, n_rejected, rng)
        latent.move(components.theta.data, components.active_weight.data, k, parameters, label, rng)
        labeller.draw(components, latent.T, latent.n, label, rng)
        share_counted(counted, components, rng)
    state = {"labels": labels} | latent.get_state()
    for part in tallied:
        state |= part.get_state()
    observed, rejected = components.observed.array(size), components.rejected.array(size)
    return Totals(observed.reshape(k, -1), rejected.reshape(k, -1), components.n_observed.array(k), cut_short), state
