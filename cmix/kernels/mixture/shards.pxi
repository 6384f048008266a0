"""A sweep as a map over shards: a mixture goes out, totals come back, and a coordinator adds them up."""

from libc.stdint cimport int32_t, uint64_t
from numpy.random cimport bitgen_t

from cmix.kernels.common cimport FINISH, SHARDS, Imputer
from cmix.numerics.buffers cimport Doubles, add, clear, doubles, labels_of, plain
from cmix.numerics.streams cimport Stream, open_stream

from collections import namedtuple

import numpy as np

#: All that a shard needs to know of a sweep. `n_kept` counts the rejections that inactive components keep.
Broadcast = namedtuple(
    "Broadcast", ["key", "sweep", "n_kept", "threshold", "theta", "active_weight", "selection", "background"])
#: What a shard sends back. Totals have a row for each component.
Totals = namedtuple("Totals", ["observed", "rejected", "n_observed", "n_cut_short"])


cdef class Coordinator(MixtureChain):
    """A chain that holds no rows."""

    def broadcast(self):
        """Begin a sweep."""
        self.open_components(False)
        kept, k = self.components.clear_active(), self.components.n_slots
        selection = np.zeros(0) if self.selection is None else self.selection.get_state()["selection"]
        return Broadcast(self.key, self.n_sweeps, int(kept), self.threshold,
                         self.components.theta.array(k * self.components.P), self.components.active_weight.array(k),
                         selection, 0.0 if self.background is None else self.background.share)

    def conclude(self, totals):
        """Finish the sweep from the sum of what the shards returned."""
        cdef Py_ssize_t k = self.components.n_slots, size = k * self.components.S
        rejected = plain(totals.rejected)
        self.components.observed.assign(totals.observed, size)
        add(self.components.rejected.data, doubles(rejected, size), 1, size)
        self.components.n_observed.assign(totals.n_observed, k)
        self.bound += totals.n_cut_short / self.n
        self.update_from_totals(True, self.open(FINISH))
        self.end_sweep()


cdef class ShardSweeper:
    """One thread's scratch. The statistics of a truncated mixture's rows are made a block at a time."""

    cdef Components components
    cdef Imputer imputer
    cdef Labeller labeller
    cdef Background background
    cdef Doubles x, T, log_base
    cdef Py_ssize_t block

    def __init__(self, Components components not None, Imputer imputer, Background background=None):
        self.components, self.imputer, self.background = components, imputer, background
        self.labeller = Labeller(False, None, background is not None)
        self.x, self.T, self.log_base = Doubles(), Doubles(), Doubles()
        # Not a power of two, or the rows of T would share cache sets.
        self.block = 480 if components.family.compiled else 16000

    def sweep(self, mixture, Py_ssize_t shard, rows, labels, double kept, double n_rejected):
        """Relabel one shard in place, and return its totals.

        `kept` and `n_rejected` are this shard's share of those.
        """
        cdef Py_ssize_t n = len(rows), k = len(mixture.active_weight), size = k * self.components.S
        rows, selection = plain(rows), plain(mixture.selection)
        cdef const double* x = doubles(rows, n * self.components.family.dim)
        cdef const double* parameters = doubles(selection, len(selection))
        cdef int32_t* label = labels_of(labels, n)
        cdef double threshold = mixture.threshold, cut_short = 0, n_foreground = n
        cdef Stream stream
        cdef bitgen_t* rng = open_stream(&stream, mixture.key, mixture.sweep, <uint64_t>(SHARDS + shard))
        check_labels(label, n, -1 if self.background is None else BACKGROUND, k)
        if self.background is not None:
            self.background.count(label, n, kept)
            self.background.share, n_foreground = mixture.background, self.background.n_foreground
        self.components.resize(k)
        self.components.theta.assign(mixture.theta, k * self.components.P)
        self.components.active_weight.assign(mixture.active_weight, k)
        with nogil:
            self.components.activate(rng)
            clear_observed(self.components)
            clear(self.components.rejected.data, size)
            if self.imputer is not None and self.components.per_component:
                self.load(x, n)
                cut_short = self.imputer.impute_components(self.components.theta.data, k, parameters, label, n,
                                                           threshold, self.T.data, rng)
                self.label_loaded(n, label, rng)
            else:
                if self.imputer is not None:
                    cut_short = n * impute_share(self.imputer, self.components, parameters, n_foreground, kept,
                                                 threshold, n_rejected, rng)
                self.label_by_block(x, n, label, rng)
        return Totals(self.components.observed.array(size).reshape(k, -1),
                      self.components.rejected.array(size).reshape(k, -1), self.components.n_observed.array(k),
                      cut_short)

    cdef int load(self, const double* rows, Py_ssize_t n) except -1 nogil:
        cdef Py_ssize_t d = self.components.family.dim, i, j
        cdef double* x = self.x.reserve(n * d)
        for j in range(d):
            for i in range(n):
                x[j * n + i] = rows[i * d + j]
        return self.components.family.observed_statistics(x, n, self.T.reserve(n * self.components.S))

    cdef int label_loaded(self, Py_ssize_t n, int32_t* labels, bitgen_t* rng) except -1 nogil:
        if self.background is not None:
            self.components.family.log_base(self.x.data, n, self.log_base.reserve(n))
            self.background.reassign(self.components, self.T.data, self.log_base.data, n, labels, rng)
        return self.labeller.draw(self.components, self.T.data, n, labels, rng)

    cdef int label_by_block(self, const double* rows, Py_ssize_t n, int32_t* labels, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t start = 0, size
        while start < n:
            size = min(self.block, n - start)
            self.load(rows + start * self.components.family.dim, size)
            self.label_loaded(size, labels + start, rng)
            start += size
        return 0
