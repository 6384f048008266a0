"""The chain of one component behind a selection.

Its free coordinates are the family's, where the family has any, and then the selection's. With a
normaliser the chain is Metropolis on the marginal posterior. Without one it is Gibbs on the imputed
rejections, with exchange moves in place of the Metropolis ones.
"""

from libc.math cimport INFINITY, exp, log
from numpy.random cimport bitgen_t

from cmix.families._family cimport Coordinates, Family
from cmix.kernels.common cimport PseudoDataWalk, SelectionMoves
from cmix.numerics.buffers cimport Doubles, copy
from cmix.numerics.streams cimport uniform

import numpy as np


cdef class SelectionChain(MetropolisChain):
    """A draw's row is theta, the selection's parameters, the hyperparameters, and last a draw of `whole`.

    `whole` is the (family, totals) of which the sample is a projection, or None. `exchanges` says that all the rows
    share one normaliser, which an exchange move can cancel.
    """

    cdef SelectedSample sample, calibration
    cdef SelectionMoves selection
    cdef Family family, whole
    cdef Coordinates coordinates
    cdef Doubles trial_values, whole_totals
    cdef PseudoDataWalk walk
    cdef Py_ssize_t n_family
    cdef double pseudo_size
    cdef bint augments
    cdef readonly bint proposes

    def __init__(self, key, warmup, thin, SelectedSample sample not None, SelectedSample calibration,
                 SelectionMoves selection not None, whole, bint exchanges):
        self.sample, self.calibration, self.selection, self.family = sample, calibration, selection, sample.family
        row_size = self.family.n_parameters + selection.scalars.size + self.family.n_hyper
        if whole is not None:
            self.whole, self.whole_totals = whole[0], Doubles(whole[1])
            row_size += self.whole.n_parameters
        # Coordinates hold a learned prior still, and this chain would have no other move for it.
        self.coordinates = None if self.family.unpack_hyper(self.family.get_hyper()) else self.family.coordinates()
        self.n_family = 0 if self.coordinates is None else self.coordinates.size
        MetropolisChain.__init__(self, key, warmup, thin, row_size, self.n_family + selection.scalars.n_free)
        self.augments = sample.imputer is not None
        self.proposes = exchanges or not self.augments
        self.tempers = not self.augments and self.coordinates is not None
        self.trial_values, self.pseudo_size = Doubles(selection.scalars.typical()), sample.n
        self.walk = PseudoDataWalk(self.family)

    def get_state(self):
        return MetropolisChain.get_state(self) | self.selection.get_state() | self.sample.get_state() | {
            "theta": self.sample.theta.array(self.family.n_parameters), "hyper": self.family.get_hyper(),
            "pseudo_size": np.array([self.pseudo_size])}

    def set_state(self, state):
        if not 1 <= state["pseudo_size"][0] <= 30 * self.sample.n + 100:
            raise ValueError("the tuning is out of range")
        MetropolisChain.set_state(self, state)
        self.selection.set_state(state)
        self.sample.set_state(state)
        self.family.set_hyper(state["hyper"])
        self.pseudo_size = state["pseudo_size"][0]
        self.sample.trial_theta.assign(state["theta"], self.family.n_parameters)
        self.sample.try_parameters(self.sample.trial_theta.data)
        self.sample.accept()

    def start_at(self, values):
        """Start at the sample's parameters and these of the selection. False if that is impossible."""
        self.selection.values.assign(values, self.selection.scalars.size)
        self.restate()
        return self.current > -INFINITY

    cdef int restate(self) except -1 nogil:
        """Bring the free coordinates in line with parameters that another move has changed."""
        if self.n_family:
            self.coordinates.to_free(self.sample.theta.data, self.u.data)
        self.selection.scalars.to_free(self.selection.values.data, self.u.data + self.n_family)
        self.current = self.log_density(self.u.data)
        return 0

    cdef double log_likelihood(self, const double* values) except? -1 nogil:
        cdef bint known = self.selection.scalars.n_free == 0
        cdef double total = self.sample.log_likelihood(values, known)
        if self.calibration is not None and total > -INFINITY:
            total += self.calibration.log_likelihood(values, known)
        return total

    cdef double log_density(self, const double* u) except? -1 nogil:
        self.log_prior = self.selection.scalars.from_free(u + self.n_family, self.trial_values.data)
        if self.n_family:
            self.log_prior += self.coordinates.from_free(u, self.sample.trial_theta.data)
        if not self.log_prior > -INFINITY:
            return -INFINITY
        if self.n_family:
            self.sample.try_parameters(self.sample.trial_theta.data)
        else:
            copy(self.sample.trial_theta.data, self.sample.theta.data, self.family.n_parameters)
            copy(self.sample.trial_eta.data, self.sample.eta.data, self.family.n_statistics)
        return self.log_prior + self.log_likelihood(self.trial_values.data)

    cdef int draw_prior(self, double* u, bitgen_t* rng) except -1 nogil:
        self.walk.step(self.sample.theta.data, 0, self.sample.trial_theta.data, rng)
        self.coordinates.to_free(self.sample.trial_theta.data, u)
        self.selection.scalars.draw(self.trial_values.data, rng)
        self.selection.scalars.to_free(self.trial_values.data, u + self.n_family)
        return 0

    cdef double correction(self, bitgen_t* rng) except? -1 nogil:
        if not self.augments:
            return 0
        cdef double ratio = self.sample.exchange(self.selection.values.data, self.trial_values.data, rng)
        if self.calibration is not None and ratio > -INFINITY:
            ratio += self.calibration.exchange(self.selection.values.data, self.trial_values.data, rng)
        return ratio

    cdef int accept(self) except -1 nogil:
        self.sample.accept()
        copy(self.selection.values.data, self.trial_values.data, self.selection.scalars.size)
        return 0

    cdef int other_moves(self, bitgen_t* rng) except -1 nogil:
        if self.sample.latent is not None:
            self.sample.impute_values(self.selection.values.data, rng)
            self.restate()
        if self.augments:
            self.gibbs(rng)
        if self.coordinates is None:
            if self.proposes:
                self.walk_family(rng)
            self.family.update_hyper(self.sample.theta.data, 1, rng)
        return 0

    cdef int gibbs(self, bitgen_t* rng) except -1 nogil:
        cdef const double* values = self.selection.values.data
        self.sample.impute(values, rng)
        self.family.update_many(self.sample.augmented.data, 1, self.sample.theta.data, rng)
        self.sample.try_parameters(self.sample.theta.data)
        self.sample.accept()
        self.sample.show(self.selection)
        if self.calibration is not None:
            self.calibration.impute(values, rng)
            self.calibration.show(self.selection)
        self.selection.update(self.n_sweeps < self.warmup, rng)
        return self.restate()

    cdef int walk_family(self, bitgen_t* rng) except -1 nogil:
        """A move for a family without free coordinates. Its step keeps the prior, so the likelihood decides."""
        cdef double gain
        cdef bint moved
        self.walk.step(self.sample.theta.data, <Py_ssize_t>self.pseudo_size, self.sample.trial_theta.data, rng)
        self.sample.try_parameters(self.sample.trial_theta.data)
        self.log_prior = self.selection.scalars.from_free(self.u.data, self.trial_values.data)
        gain = self.log_prior + self.log_likelihood(self.selection.values.data) - self.current
        moved = gain > -INFINITY and log(uniform(rng)) < gain + (
            self.sample.exchange(self.selection.values.data, self.selection.values.data, rng) if self.augments else 0)
        if moved:
            self.sample.accept()
            self.current += gain
        if self.n_sweeps < self.warmup:
            self.pseudo_size = min(max(self.pseudo_size * exp(0.1 * (0.3 - moved)), 1), 30.0 * self.sample.n + 100)
        return 0

    cdef int write(self, double* row, bitgen_t* rng) except -1 nogil:
        copy(row, self.sample.theta.data, self.family.n_parameters)
        row += self.family.n_parameters
        copy(row, self.selection.values.data, self.selection.scalars.size)
        row += self.selection.scalars.size
        copy(row, self.family.hyper.data, self.family.n_hyper)
        if self.whole is not None:
            self.whole.update_many(self.whole_totals.data, 1, row + self.family.n_hyper, rng)
        return 0
