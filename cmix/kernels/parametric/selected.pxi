"""One sample from one component behind a selection: its likelihood, and two ways round the normaliser."""

from libc.math cimport INFINITY, fabs, isnan, log
from libc.stdint cimport int32_t
from numpy.random cimport bitgen_t

from cmix.constraints._selector cimport Selector
from cmix.families._family cimport DistributionFunction, Family
from cmix.kernels.common cimport Imputer, SelectionMoves
from cmix.kernels.incomplete.rows cimport CountedRows, LatentRows
from cmix.numerics.buffers cimport Doubles, Integers, copy, dot, total_of

import numpy as np

from cmix.families._others import distribution_of


cdef class WindowedMass(Normaliser):
    """Rows in one dimension, each selected by an interval of its own. It gives the mean of their log masses."""

    cdef DistributionFunction distribution
    cdef Doubles lower, upper, share
    cdef Py_ssize_t n_strata

    def __init__(self, Family family not None, Selector selector not None, windows, sizes):
        Normaliser.__init__(self, family, selector)
        self.distribution, self.n_strata, self.share = distribution_of(family), len(sizes), Doubles(sizes / sizes.sum())
        self.lower, self.upper = Doubles(windows.lower), Doubles(windows.upper)

    cdef double log_mass(self, const double* theta, const double* eta, const double* parameters,
                         bint accepted) except? -1 nogil:
        cdef double total = 0
        cdef Py_ssize_t g
        for g in range(self.n_strata):
            total += self.share.data[g] * self.distribution.log_between(theta, self.lower.data[g], self.upper.data[g])
        return total


cdef class SelectedSample:
    """With an `imputer`, the normaliser is only a rough guide; without one, it is part of the likelihood.

    The sample holds the component's current parameters and a trial value of them.
    """

    cdef Family family
    cdef Selector selector
    cdef Normaliser normaliser
    cdef Imputer imputer
    cdef LatentRows latent
    cdef CountedRows counted
    cdef Integers labels
    cdef Py_ssize_t n, n_deciding
    cdef double n_rejected, least_log_mass
    cdef Doubles x, totals, augmented, theta, eta, trial_theta, trial_eta

    def __init__(self, Normaliser normaliser not None, Imputer imputer, X, theta, double n_rejected,
                 double least_mass):
        self.normaliser, self.family, self.selector = normaliser, normaliser.family, normaliser.selector
        self.imputer, self.n, self.n_rejected, self.least_log_mass = imputer, len(X), n_rejected, log(least_mass)
        deciding = self.selector.deciding_rows(X)
        self.x, self.n_deciding = Doubles(deciding.T), len(deciding)
        self.totals = Doubles(self.family.statistics_of(X).sum(axis=1))
        self.theta, self.trial_theta = Doubles(theta), Doubles(theta)
        self.augmented, self.eta, self.trial_eta = [Doubles(np.zeros(self.family.n_statistics)) for _ in range(3)]
        self.try_parameters(self.theta.data)
        self.accept()

    def hold(self, LatentRows latent not None, CountedRows counted, Py_ssize_t n):
        """Stand for n incomplete copies, of which X was a sample. Until they are imputed, it gives their totals."""
        self.latent, self.counted, self.labels = latent, counted, Integers()
        self.totals = Doubles(self.totals.array(self.family.n_statistics) * (n / <double>self.n))
        self.n, self.n_deciding = n, latent.n
        self.labels.reserve(latent.n)
        latent.write_selected(self.x)

    def get_state(self):
        return {} if self.latent is None else self.latent.get_state() | {
            "totals": self.totals.array(self.family.n_statistics)}

    def set_state(self, state):
        if self.latent is not None:
            self.latent.set_state(state)
            self.latent.write_selected(self.x)
            self.totals.assign(state["totals"], self.family.n_statistics)

    cdef int impute_values(self, const double* parameters, bitgen_t* rng) except -1 nogil:
        """Move the incomplete rows' true values, and total them. Every label is 0."""
        cdef double weight = 1, n_counted = 0
        cdef Py_ssize_t s
        self.latent.move(self.theta.data, &weight, 1, parameters, <int32_t*>self.labels.data, NULL, rng)
        if self.selector.n_parameters:
            self.latent.write_selected(self.x)
        for s in range(self.family.n_statistics):
            self.totals.data[s] = total_of(self.latent.T + s * self.latent.n, self.latent.n)
        if self.counted is not None:
            self.counted.share(self.theta.data, &weight, 1, self.totals.data, &n_counted, rng)
        return 0

    cdef int try_parameters(self, const double* theta) except -1 nogil:
        if theta != self.trial_theta.data:
            copy(self.trial_theta.data, theta, self.family.n_parameters)
        return self.family.natural_many(theta, 1, self.trial_eta.data)

    cdef void accept(self) noexcept nogil:
        copy(self.theta.data, self.trial_theta.data, self.family.n_parameters)
        copy(self.eta.data, self.trial_eta.data, self.family.n_statistics)

    cdef double log_likelihood(self, const double* parameters, bint selection_known) except? -1 nogil:
        """At the trial value: n log f S, then -n log Z, or R log(1 - Z) for a known count R."""
        cdef double total = dot(self.trial_eta.data, self.totals.data, self.family.n_statistics), log_mass
        if not selection_known:
            total += self.selector.log_likelihood(self.x.data, self.n_deciding, parameters, True)
        if self.imputer is not None or self.n_rejected == 0 or not total > -INFINITY:
            return total
        log_mass = self.normaliser.log_mass(self.trial_theta.data, self.trial_eta.data, parameters,
                                            self.n_rejected < 0)
        if isnan(log_mass) or log_mass <= self.least_log_mass:
            return -INFINITY
        return total + (self.n_rejected if self.n_rejected > 0 else -self.n) * log_mass

    cdef double exchange(self, const double* parameters, const double* trial_parameters,
                         bitgen_t* rng) except? -1 nogil:
        """The exchange algorithm's stand-in for n log(Z / Z') (Murray et al. 2006).

        It is the log ratio, current to trial, of the unnormalised density of a fresh sample from the trial.
        """
        cdef Py_ssize_t S = self.family.n_statistics, needed = self.n, size, n_picked, s
        cdef double ratio = 0, proposed = 0
        cdef double before = self.normaliser.log_mass(self.theta.data, self.eta.data, parameters, True)
        cdef double after = self.normaliser.log_mass(self.trial_theta.data, self.trial_eta.data, trial_parameters, True)
        cdef const double* x
        # A trial of far smaller mass would be slow to simulate. The rule is symmetric, so it biases nothing.
        if not (fabs(after - before) < 2 and min(before, after) > max(
                log(4 * self.n / self.imputer.max_proposals), -8)):
            return -INFINITY
        while needed > 0 and ratio > -INFINITY:
            if proposed > self.imputer.max_proposals:
                return -INFINITY
            size = <Py_ssize_t>min(1.1 * needed * (proposed + 1) / (self.n - needed + 1) + 8,
                                   <double>self.imputer.batch_limit)
            n_picked = self.imputer.find_accepted(self.trial_theta.data, size, needed, trial_parameters, rng)
            for s in range(S):
                ratio += (self.eta.data[s] - self.trial_eta.data[s]) * total_of(
                    self.imputer.picked_T.data + s * n_picked, n_picked)
            x = self.imputer.picked_x.data
            if self.imputer.keeps:
                ratio += (self.selector.log_likelihood(x, n_picked, parameters, True)
                          - self.selector.log_likelihood(x, n_picked, trial_parameters, True))
            proposed, needed = proposed + size, needed - n_picked
        return ratio

    cdef int impute(self, const double* parameters, bitgen_t* rng) except -1 nogil:
        """Set `augmented` to the totals of the sample and of a fresh set of its rejections."""
        cdef double weight = 1
        cdef bint known = self.n_rejected >= 0
        copy(self.augmented.data, self.totals.data, self.family.n_statistics)
        self.imputer.n_kept = 0
        self.imputer.impute_mixture(self.theta.data, &weight, 1, parameters, INFINITY if known else self.n,
                                    self.n_rejected if known else INFINITY, self.augmented.data, rng)
        return 0

    cdef int show(self, SelectionMoves selection) except -1 nogil:
        """Tell the selection what it accepted here, and what it rejected."""
        selection.show(self.x.data, self.n_deciding, True)
        return selection.show_rejected(self.imputer)
