"""Whole sweeps over rows that are all in memory, as the family's statistics T, one row for each statistic."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from numpy.random cimport bitgen_t

from cmix.kernels.common cimport FINISH, SHARDS
from cmix.numerics.buffers cimport Doubles, clear, copy, doubles, labels_of
from cmix.numerics.streams cimport uniform

import numpy as np


cdef class RowChain(MixtureChain):
    """One label for each row. Each sampler is a subclass, which gives the sweep.

    The statistics are those of the rows in `order`; labels go in and out in the rows' own order.
    """

    cdef object statistics, order, label_array, log_base_array
    cdef const double* T
    # log h(x) of each row, which only a background needs.
    cdef const double* log_base
    cdef int32_t* labels
    cdef Py_ssize_t n_rows_held
    cdef Doubles augmented
    cdef Labeller labeller
    cdef ComponentExchange exchange
    cdef SplitMerge split_merge
    cdef double split_merge_rate

    #: Whether the sampler can use boxes of rows.
    screens = False

    def __init__(self, key, plan, *parts, statistics, order, boxes, log_base=None):
        MixtureChain.__init__(self, key, plan, *parts)
        self.statistics, self.n_rows_held = statistics, statistics.shape[1]
        self.T = doubles(statistics, self.n_rows_held * self.components.S)
        self.label_array = np.zeros(self.n_rows_held, dtype=np.int32)
        self.labels = labels_of(self.label_array, self.n_rows_held)
        self.augmented, self.labeller = Doubles(), Labeller(self.relaxes, boxes, self.background is not None)
        if self.background is not None:
            self.log_base_array, self.log_base = log_base, doubles(log_base, self.n_rows_held)
        self.order, self.split_merge_rate = order, plan.split_merge
        # An exact move has no place in a chain whose threshold makes it approximate.
        exact = self.components.per_component and self.imputer is not None and self.threshold == INFINITY
        self.exchange = ComponentExchange(self.components, self.imputer) if exact else None
        if self.split_merge_rate:
            self.split_merge = SplitMerge(self.components, self.weight_prior,
                                          None if self.components.per_component else self.imputer)

    def start(self, labels):
        self.label_array[:] = labels[self.order]
        self.components.resize(self.weight_prior.n_fixed or self.label_array.max() + 1)
        check_labels(self.labels, self.n_rows_held, 0, self.components.n_slots)
        self.total_up(self.T)
        self.settle()

    def get_state(self):
        labels = np.empty_like(self.label_array)
        labels[self.order] = self.label_array
        return MixtureChain.get_state(self) | {"labels": labels}

    def set_state(self, state):
        MixtureChain.set_state(self, state)
        labels_of(state["labels"], self.n_rows_held)
        labels = state["labels"][(state["labels"] != BACKGROUND) | (self.background is None)]
        check_labels(labels_of(labels, len(labels)), len(labels), 0, self.components.n_slots)
        self.label_array[:] = state["labels"][self.order]
        held = np.bincount(labels, minlength=self.components.n_slots)
        if not np.array_equal(held, state["n_observed"]):
            raise ValueError("the labels and the counts disagree")
        rejected = state["rejected"][::self.components.S]
        if self.imputer is None or self.components.per_component:
            held = np.zeros_like(rejected)
        elif self.imputer.keeps:
            held = np.bincount(state["kept_slot"], minlength=self.components.n_slots)
        else:
            held = np.abs(np.round(rejected))
        if not np.array_equal(held, rejected):
            raise ValueError("the rejections and the counts disagree")

    cdef int total_up(self, const double* T) except -1 nogil:
        return self.labeller.total_up(self.components, T, self.n_rows_held, self.labels)

    cdef const double* impute(self, bitgen_t* rng) except NULL nogil:
        """Impute the rejections, and return the statistics on which the rows are to be labelled."""
        cdef Py_ssize_t size = self.n_rows_held * self.components.S
        if self.imputer is None:
            return self.T
        if not self.components.per_component:
            self.impute_rejections(rng)
            return self.T
        if self.exchange is not None:
            self.total_up(self.T)
            self.exchange.attempt(self.selection.values.data, rng)
        copy(self.augmented.reserve(size), self.T, size)
        self.bound += self.imputer.impute_components(
            self.components.theta.data, self.components.n_slots, self.selection.values.data, self.labels,
            self.n_rows_held, self.threshold, self.augmented.data, rng) / self.n
        return self.augmented.data

    cdef int reassign_background(self, const double* T, bitgen_t* rng) except -1 nogil:
        """Move rows in and out of the background, given the rejections. The totals of rows go stale."""
        if self.background is None:
            return 0
        self.components.activate(rng)
        self.background.count(self.labels, self.n_rows_held, 0)
        return self.background.reassign(self.components, T, self.log_base, self.n_rows_held, self.labels, rng)

    cdef int split_and_merge(self, const double* T, bitgen_t* rng) except -1 nogil:
        cdef int _attempt
        if self.imputer is not None and not self.components.per_component:
            # Rather than let memory follow the number of rejections, give these moves up for good.
            if self.imputer.n_kept > 16 * self.n + 100000 and not self.selection.scalars.n_free:
                self.imputer.keeps, self.imputer.n_kept = False, 0
            if not self.imputer.keeps:
                return 0
        for _attempt in range(<int>(self.split_merge_rate + uniform(rng))):
            self.split_merge.attempt(T, self.n_rows_held, self.labels, rng)
        return 0


cdef class BlockedChain(RowChain):
    """Blocked Gibbs. The steps are those of docs/algorithm.md."""

    screens = True

    cdef int sweep(self) except -1 nogil:
        self.open_components(True)
        cdef bitgen_t* rng = self.open(SHARDS)
        cdef const double* T = self.impute(rng)
        self.reassign_background(T, rng)
        self.label(T, rng)
        self.split_and_merge(T, rng)
        return self.update_from_totals(True, self.open(FINISH))

    cdef int label(self, const double* T, bitgen_t* rng) except -1 nogil:
        self.components.activate(rng)
        clear_observed(self.components)
        return self.labeller.draw(self.components, T, self.n_rows_held, self.labels, rng)


cdef class RestaurantChain(RowChain):
    """The collapsed Chinese restaurant. It needs empty components only for rejections and a background."""

    cdef Restaurant restaurant

    def __init__(self, *arguments, **rows):
        RowChain.__init__(self, *arguments, **rows)
        self.restaurant = Restaurant(self.components, self.weight_prior)

    cdef int sweep(self) except -1 nogil:
        if self.imputer is not None or self.background is not None:
            self.open_components(False)
        cdef bitgen_t* rng = self.open(SHARDS)
        cdef const double* T = self.impute(rng)
        self.reassign_background(T, rng)
        self.seat(T, rng)
        self.split_and_merge(T, rng)
        return self.update_from_totals(False, self.open(FINISH))

    cdef int seat(self, const double* T, bitgen_t* rng) except -1 nogil:
        self.total_up(T)
        self.restaurant.seat_all(T, self.n_rows_held, self.labels, rng)
        return self.total_up(T)


cdef class GroupedChain(MixtureChain):
    """Blocked Gibbs on values that repeat: each component holds so many copies of each distinct value."""

    cdef object statistics
    cdef const double* T
    cdef Py_ssize_t n_values
    cdef Doubles multiplicity, table
    cdef Labeller labeller

    def __init__(self, *arguments, statistics, multiplicity):
        MixtureChain.__init__(self, *arguments)
        self.statistics, self.n_values = statistics, len(multiplicity)
        self.T = doubles(statistics, self.n_values * self.components.S)
        self.multiplicity, self.table, self.labeller = Doubles(multiplicity), Doubles(), Labeller(False, None)

    def start(self, labels):
        self.components.resize(self.weight_prior.n_fixed or labels.max() + 1)
        table = np.zeros((self.components.n_slots, self.n_values))
        table[labels, np.arange(self.n_values)] = self.multiplicity.array(self.n_values)
        self.table.assign(table, table.size)
        add_groups(self.components, self.T, self.n_values, self.table.data)
        self.settle()

    def get_state(self):
        return MixtureChain.get_state(self) | {"table": self.table.array(self.components.n_slots * self.n_values)}

    def set_state(self, state):
        MixtureChain.set_state(self, state)
        self.table.assign(state["table"], self.components.n_slots * self.n_values)

    cdef int sweep(self) except -1 nogil:
        cdef Py_ssize_t held = self.components.n_slots * self.n_values, size
        self.open_components(False)
        cdef bitgen_t* rng = self.open(SHARDS)
        if self.imputer is not None:
            self.impute_rejections(rng)
        size = self.components.n_slots * self.n_values
        clear(self.table.reserve(size) + held, size - held)
        self.components.activate(rng)
        clear_observed(self.components)
        self.labeller.draw_grouped(self.components, self.T, self.n_values, self.multiplicity.data,
                                   self.table.data, rng)
        return self.update_from_totals(True, self.open(FINISH))
