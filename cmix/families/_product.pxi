"""Families side by side, each on its own columns.

T is 1 and then each part's T without its own 1. theta and the hyperparameters are the parts', end to end.
"""

from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t

from cmix.families._family cimport CellSampler, Coordinates, Family, Predictive, Proposer
from cmix.families.kernel cimport FamilyKernel
from cmix.numerics.buffers cimport Doubles, add, clear, copy

import numpy as np


cdef void copy_rows(double* to, Py_ssize_t to_width, const double* source, Py_ssize_t source_width, Py_ssize_t k,
                    Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t c, i
    for c in range(k):
        for i in range(size):
            to[c * to_width + i] = source[c * source_width + i]


cdef class Part:
    """One family, and where its columns, statistics, parameters and hyperparameters begin among the product's."""

    cdef Family family
    cdef str prefix
    cdef Py_ssize_t column, statistic, parameter, hyper
    # The lengths of the product's T and theta.
    cdef Py_ssize_t S, P
    cdef Doubles own_theta, own_totals, result

    def __init__(self, Family family not None, str prefix):
        self.family, self.prefix = family, prefix
        self.own_theta, self.own_totals, self.result = Doubles(), Doubles(), Doubles()

    cdef double* theta_in(self, const double* theta, Py_ssize_t k) except NULL nogil:
        """This part's share of k rows of theta."""
        cdef Py_ssize_t size = self.family.n_parameters
        copy_rows(self.own_theta.reserve(k * size), size, theta + self.parameter, self.P, k, size)
        return self.own_theta.data

    cdef double* totals_in(self, const double* totals, Py_ssize_t k, Doubles room) except NULL nogil:
        cdef Py_ssize_t size = self.family.n_statistics
        copy_rows(room.reserve(k * size), size, totals, self.S, k, 1)
        copy_rows(room.data + 1, size, totals + self.statistic, self.S, k, size - 1)
        return room.data

    cdef int statistics(self, const double* x, Py_ssize_t n, bint observed, double* out) except -1 nogil:
        """The part's 1 lands on the statistic before its own, so parts are written from the last to the first."""
        if observed:
            return self.family.observed_statistics(x + self.column * n, n, out + (self.statistic - 1) * n)
        return self.family.statistics(x + self.column * n, n, out + (self.statistic - 1) * n)

    cdef int add_log_base(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        self.family.log_base(x + self.column * n, n, self.result.reserve(n))
        add(out, self.result.data, 1, n)
        return 0

    cdef int add_natural(self, const double* theta, Py_ssize_t k, double* out) except -1 nogil:
        cdef Py_ssize_t size = self.family.n_statistics, c
        self.family.natural_many(self.theta_in(theta, k), k, self.result.reserve(k * size))
        copy_rows(out + self.statistic, self.S, self.result.data + 1, size, k, size - 1)
        for c in range(k):
            out[c * self.S] += self.result.data[c * size]
        return 0

    cdef int update(self, const double* totals, Py_ssize_t k, bint relax, double* theta,
                    bitgen_t* rng) except -1 nogil:
        cdef double* own = self.theta_in(theta, k)
        if relax:
            self.family.relax_many(self.totals_in(totals, k, self.own_totals), k, own, rng)
        else:
            self.family.update_many(self.totals_in(totals, k, self.own_totals), k, own, rng)
        copy_rows(theta + self.parameter, self.P, own, self.family.n_parameters, k, self.family.n_parameters)
        return 0

    cdef int add_log_marginal(self, const double* totals, Py_ssize_t k, double* out) except -1 nogil:
        self.family.log_marginal_many(self.totals_in(totals, k, self.own_totals), k, self.result.reserve(k))
        add(out, self.result.data, 1, k)
        return 0

    cdef int draw(self, const double* theta, const int64_t* counts, Py_ssize_t k, Py_ssize_t n, double* out,
                  bitgen_t* rng) except -1 nogil:
        return self.family.draw_many(self.theta_in(theta, k), counts, k, n, out + self.column * n, rng)

    cdef int update_hyper(self, const double* theta, Py_ssize_t k, double* hyper, bitgen_t* rng) except -1 nogil:
        self.family.update_hyper(self.theta_in(theta, k), k, rng)
        copy(hyper + self.hyper, self.family.hyper.data, self.family.n_hyper)
        return 0

    cdef int take_hyper(self, const double* hyper) except -1 nogil:
        copy(self.family.hyper.data, hyper + self.hyper, self.family.n_hyper)
        return self.family.hyper_changed()

    def own(self, theta):
        return theta[..., self.parameter:self.parameter + self.family.n_parameters]

    def named(self, values):
        return {self.prefix + name: value for name, value in values.items()}


cdef class Objects:
    """A sequence of objects that can be read without the GIL."""

    cdef list owned
    cdef Doubles room
    cdef void** at
    cdef Py_ssize_t size

    def __init__(self, items):
        self.owned, self.room = list(items), Doubles()
        self.size = len(self.owned)
        self.at = <void**>self.room.reserve(self.size)
        for i, item in enumerate(self.owned):
            self.at[i] = <void*>item


cdef class Product(Family):
    cdef Objects parts

    def __init__(self, families, prefixes):
        cdef Part part
        cdef Py_ssize_t dim = 0, S = 1, P = 0
        self.parts, shapes = Objects(map(Part, families, prefixes)), {}
        for part in self.parts.owned:
            part.column, part.statistic, part.parameter, part.hyper = dim, S, P, self.n_hyper
            dim, S, P = dim + part.family.dim, S + part.family.n_statistics - 1, P + part.family.n_parameters
            self.n_hyper += part.family.n_hyper
            shapes |= part.named(part.family.shapes)
        FamilyKernel.__init__(self, dim, S, shapes, all([family.conjugate for family in families]))
        self.n_parameters, self.compiled = P, all([family.compiled for family in families])
        for part in self.parts.owned:
            part.S, part.P = S, P
        self.set_hyper(np.concatenate([family.get_hyper() for family in families]))

    def families(self):
        return [(<Part>part).family for part in self.parts.owned]

    def proposer(self):
        return ProductProposer(self)

    def predictive(self):
        return ProductPredictive(self) if self.conjugate else None

    def distribution_function(self):
        return self.families()[0].distribution_function() if self.dim == 1 else None

    def cell_sampler(self):
        cells = [cells_of(family) for family in self.families()]
        return None if None in cells else ProductCells(self, cells)

    def coordinates(self):
        own = [family.coordinates() for family in self.families()]
        return None if None in own else ProductCoordinates(self, own)

    def log_box_masses(self, theta, lower, upper):
        cdef Part part
        total = np.zeros(len(theta))
        for part in self.parts.owned:
            columns = slice(part.column, part.column + part.family.dim)
            if np.isfinite([lower[columns], upper[columns]]).any():
                if (own := part.family.log_box_masses(part.own(theta), lower[columns], upper[columns])) is None:
                    return None
                total += own
        return total

    def unpack(self, theta):
        cdef Part part
        named = {}
        for part in self.parts.owned:
            named |= part.named(part.family.unpack(part.own(theta)))
        return named

    def unpack_hyper(self, hyper):
        cdef Part part
        named = {}
        for part in self.parts.owned:
            named |= part.named(part.family.unpack_hyper(hyper[..., part.hyper:part.hyper + part.family.n_hyper]))
        return named

    cdef int statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        cdef Py_ssize_t p
        for p in range(self.parts.size - 1, -1, -1):
            (<Part>self.parts.at[p]).statistics(x, n, False, out)
        return 0

    cdef int observed_statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        cdef Py_ssize_t p
        for p in range(self.parts.size - 1, -1, -1):
            (<Part>self.parts.at[p]).statistics(x, n, True, out)
        return 0

    cdef int log_base(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        cdef Py_ssize_t p
        clear(out, n)
        for p in range(self.parts.size):
            (<Part>self.parts.at[p]).add_log_base(x, n, out)
        return 0

    cdef int natural_many(self, const double* theta, Py_ssize_t k, double* out) except -1 nogil:
        cdef Py_ssize_t p
        clear(out, k * self.n_statistics)
        for p in range(self.parts.size):
            (<Part>self.parts.at[p]).add_natural(theta, k, out)
        return 0

    cdef int update_many(self, const double* totals, Py_ssize_t k, double* theta,
                         bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t p
        for p in range(self.parts.size):
            (<Part>self.parts.at[p]).update(totals, k, False, theta, rng)
        return 0

    cdef int relax_many(self, const double* totals, Py_ssize_t k, double* theta, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t p
        for p in range(self.parts.size):
            (<Part>self.parts.at[p]).update(totals, k, True, theta, rng)
        return 0

    cdef int draw_many(self, const double* theta, const int64_t* counts, Py_ssize_t k, Py_ssize_t n,
                       double* out, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t p
        for p in range(self.parts.size):
            (<Part>self.parts.at[p]).draw(theta, counts, k, n, out, rng)
        return 0

    cdef int log_marginal(self, const double* totals, double* out) except -1 nogil:
        return self.log_marginal_many(totals, 1, out)

    cdef int log_marginal_many(self, const double* totals, Py_ssize_t k, double* out) except -1 nogil:
        cdef Py_ssize_t p
        clear(out, k)
        for p in range(self.parts.size):
            (<Part>self.parts.at[p]).add_log_marginal(totals, k, out)
        return 0

    cdef int update_hyper(self, const double* theta, Py_ssize_t k, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t p
        for p in range(self.parts.size):
            (<Part>self.parts.at[p]).update_hyper(theta, k, self.hyper.data, rng)
        return 0

    cdef int hyper_changed(self) except -1 nogil:
        cdef Py_ssize_t p
        for p in range(self.parts.size):
            (<Part>self.parts.at[p]).take_hyper(self.hyper.data)
        return 0

    cdef int moments(self, const double* theta, double* mean, double* sd) except -1 nogil:
        return (<Part>self.parts.at[0]).family.moments(theta, mean, sd)


cdef class ProductProposer(Proposer):
    """`spread` stays with independent points: evenly spread ones would be correlated between the parts."""

    cdef Objects parts, proposers

    def __init__(self, Product family not None):
        self.family, self.parts = family, family.parts
        self.proposers = Objects([part.proposer() for part in family.families()])

    cdef int propose(self, const double* theta, const int64_t* counts, Py_ssize_t k, Py_ssize_t n,
                     double* out, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t p
        for p in range(self.parts.size):
            (<Proposer>self.proposers.at[p]).propose((<Part>self.parts.at[p]).theta_in(theta, k), counts, k, n,
                                                     out + (<Part>self.parts.at[p]).column * n, rng)
        return 0


cdef class ProductPredictive(Predictive):
    cdef Objects parts, predictives
    cdef Doubles own_items, own_totals, own_caches

    def __init__(self, Product family not None):
        self.parts, self.predictives = family.parts, Objects([part.predictive() for part in family.families()])
        Predictive.__init__(self, family, sum([(<Predictive>own).n_cache for own in self.predictives.owned]))
        self.own_items, self.own_totals, self.own_caches = Doubles(), Doubles(), Doubles()

    cdef int prepare(self, const double* totals, double* cache) except -1 nogil:
        cdef Py_ssize_t p
        for p in range(self.parts.size):
            (<Predictive>self.predictives.at[p]).prepare(
                (<Part>self.parts.at[p]).totals_in(totals, 1, self.own_totals), cache)
            cache += (<Predictive>self.predictives.at[p]).n_cache
        return 0

    cdef int predict(self, const double* items, Py_ssize_t m, const double* totals, const double* caches,
                     Py_ssize_t k, double* out) except -1 nogil:
        cdef Py_ssize_t p, size
        clear(out, m * k)
        for p in range(self.parts.size):
            size = (<Predictive>self.predictives.at[p]).n_cache
            copy_rows(self.own_caches.reserve(k * size), size, caches, self.n_cache, k, size)
            (<Predictive>self.predictives.at[p]).predict(
                (<Part>self.parts.at[p]).totals_in(items, m, self.own_items), m,
                (<Part>self.parts.at[p]).totals_in(totals, k, self.own_totals), self.own_caches.data, k,
                self.sums.reserve(m * k))
            add(out, self.sums.data, 1, m * k)
            caches += size
        return 0


cdef class ProductCells(CellSampler):
    cdef Objects parts, cells
    cdef Py_ssize_t dim
    cdef Doubles u, x, log_weight

    def __init__(self, Product family not None, cells):
        self.parts, self.cells, self.dim = family.parts, Objects(cells), family.dim
        self.u, self.x, self.log_weight = Doubles(), Doubles(), Doubles()

    cdef int sample(self, const double* theta, const double* lower, const double* upper, const double* u,
                    Py_ssize_t m, double* x, double* log_weight) except -1 nogil:
        cdef Py_ssize_t p, first, d
        clear(log_weight, m)
        for p in range(self.parts.size):
            first, d = (<Part>self.parts.at[p]).column, (<Part>self.parts.at[p]).family.dim
            copy_rows(self.u.reserve(m * d), d, u + first, self.dim, m, d)
            (<CellSampler>self.cells.at[p]).sample(
                theta + (<Part>self.parts.at[p]).parameter, lower + first, upper + first, self.u.data, m,
                NULL if x == NULL else self.x.reserve(m * d), self.log_weight.reserve(m))
            add(log_weight, self.log_weight.data, 1, m)
            copy_rows(x + first, self.dim, self.x.data, d, m if x != NULL else 0, d)
        return 0


cdef class ProductCoordinates(Coordinates):
    cdef Objects parts, own

    def __init__(self, Product family not None, own):
        self.parts, self.own, self.size = family.parts, Objects(own), sum([part.size for part in own])

    cdef void to_free(self, const double* theta, double* u) noexcept nogil:
        cdef Py_ssize_t p
        for p in range(self.parts.size):
            (<Coordinates>self.own.at[p]).to_free(theta + (<Part>self.parts.at[p]).parameter, u)
            u += (<Coordinates>self.own.at[p]).size

    cdef double from_free(self, const double* u, double* theta) except? -1 nogil:
        cdef Py_ssize_t p
        cdef double log_prior = 0
        for p in range(self.parts.size):
            log_prior += (<Coordinates>self.own.at[p]).from_free(u, theta + (<Part>self.parts.at[p]).parameter)
            u += (<Coordinates>self.own.at[p]).size
        return log_prior
