"""A sweep as a map over shards: a plan goes out, totals come back, and a coordinator adds them up."""

from libc.stdint cimport int32_t, uint64_t
from numpy.random cimport bitgen_t

from cmix.kernels.chain cimport FINISH, SHARDS
from cmix.kernels.components cimport Components
from cmix.kernels.labels cimport Labeller, clear_observed
from cmix.kernels.mixture_chain cimport MixtureChain, check_labels, impute_share
from cmix.kernels.rejection cimport Imputer
from cmix.numerics.buffers cimport Doubles, add, clear, copy, doubles, labels_of, plain
from cmix.numerics.streams cimport Stream, open_stream

import numpy as np


cdef class Coordinator(MixtureChain):
    """A chain that holds no rows."""

    def plan(self):
        """Begin a sweep, and return all that a shard needs to know of it."""
        self.begin(False)
        kept, k = self.components.clear_active(), self.components.n_slots
        return {
            "key": self.key, "sweep": self.n_sweeps, "kept": kept, "threshold": self.threshold,
            "theta": self.components.theta.array(k * self.components.P),
            "active_weight": self.components.active_weight.array(k),
            "selection": np.zeros(0) if self.selection is None else self.selection.get_state()["selection"],
        }

    def conclude(self, totals):
        """Finish the sweep from the sum of what the shards returned."""
        cdef Py_ssize_t k = self.components.n_slots, size = k * self.components.S
        totals = plain(totals)
        cdef double* values = doubles(totals, 2 * size + k + 1)
        copy(self.components.observed.data, values, size)
        add(self.components.rejected.data, values + size, 1, size)
        copy(self.components.n_observed.data, values + 2 * size, k)
        self.bound += values[2 * size + k] / self.n
        self.finish(True, self.open(FINISH))
        self.end_sweep()


cdef class ShardSweeper:
    """One thread's scratch. The statistics of a truncated mixture's rows are made a block at a time."""

    cdef Components components
    cdef Imputer imputer
    cdef Labeller labeller
    cdef Doubles x, T
    cdef Py_ssize_t block

    def __init__(self, Components components not None, Imputer imputer):
        self.components, self.imputer, self.labeller = components, imputer, Labeller(False, None)
        self.x, self.T = Doubles(), Doubles()
        # Not a power of two, or the rows of T would share cache sets.
        self.block = 480 if components.family.compiled else 16000

    def sweep(self, plan, Py_ssize_t shard, rows, labels, double kept, double n_rejected):
        """Relabel one shard in place, and return (observed, rejected, n_observed, rows cut short), flat.

        `kept` and `n_rejected` are this shard's share of those.
        """
        cdef Py_ssize_t n = len(rows), k = len(plan["active_weight"]), size = k * self.components.S
        rows, selection = plain(rows), plain(plan["selection"])
        cdef const double* x = doubles(rows, n * self.components.family.dim)
        cdef const double* parameters = doubles(selection, len(selection))
        cdef int32_t* label = labels_of(labels, n)
        cdef double threshold = plan["threshold"], cut_short = 0
        cdef Stream stream
        cdef bitgen_t* rng = open_stream(&stream, plan["key"], plan["sweep"], <uint64_t>(SHARDS + shard))
        check_labels(label, n, -1, k)
        self.components.resize(k)
        self.components.theta.assign(plan["theta"], k * self.components.P)
        self.components.active_weight.assign(plan["active_weight"], k)
        with nogil:
            self.components.activate(rng)
            clear_observed(self.components)
            clear(self.components.rejected.data, size)
            if self.imputer is not None and self.components.per_component:
                self.load(x, n)
                cut_short = self.imputer.impute_components(self.components.theta.data, k, parameters, label, n,
                                                           threshold, self.T.data, rng)
                self.labeller.draw(self.components, self.T.data, n, label, rng)
            else:
                if self.imputer is not None:
                    cut_short = n * impute_share(self.imputer, self.components, parameters, n, kept, threshold,
                                                 n_rejected, rng)
                self.label_by_block(x, n, label, rng)
        return np.concatenate([self.components.observed.array(size), self.components.rejected.array(size),
                               self.components.n_observed.array(k), [cut_short]])

    cdef int load(self, const double* rows, Py_ssize_t n) except -1 nogil:
        cdef Py_ssize_t d = self.components.family.dim, i, j
        cdef double* x = self.x.reserve(n * d)
        for j in range(d):
            for i in range(n):
                x[j * n + i] = rows[i * d + j]
        return self.components.family.observed_statistics(x, n, self.T.reserve(n * self.components.S))

    cdef int label_by_block(self, const double* rows, Py_ssize_t n, int32_t* labels, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t start = 0, size
        while start < n:
            size = min(self.block, n - start)
            self.load(rows + start * self.components.family.dim, size)
            self.labeller.draw(self.components, self.T.data, size, labels + start, rng)
            start += size
        return 0
