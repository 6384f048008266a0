"""Exponential waiting times with a gamma prior on their rate: a family in plain NumPy."""

import numpy as np
from scipy.special import gammaln

import cmix


class ExponentialGamma(cmix.ComponentFamily):
    """log f(x | rate) = log(rate) * 1 - rate * x, with rate ~ Gamma(shape, prior_rate)."""

    support = (0, np.inf)

    def __init__(self, shape, prior_rate):
        self.shape, self.prior_rate = shape, prior_rate

    def statistics(self, X):
        return np.column_stack([np.ones(len(X)), X[:, 0]])

    def natural(self, parameters):
        return np.column_stack([np.log(parameters["rate"]), -parameters["rate"]])

    def draw_posterior(self, totals, rng):
        count, time = totals.T
        return {"rate": rng.gamma(self.shape + count) / (self.prior_rate + time)}

    def draw(self, parameters, rng):
        return rng.standard_exponential(len(parameters["rate"])) / parameters["rate"]

    def log_marginal(self, totals):
        count, time = totals.T
        prior = self.shape * np.log(self.prior_rate) - gammaln(self.shape)
        return prior + gammaln(self.shape + count) - (self.shape + count) * np.log(self.prior_rate + time)
