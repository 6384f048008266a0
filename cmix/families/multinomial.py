"""Successes out of a known number of trials, and the codes of categories."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from cmix.data.covariates import MAX_TRIALS, Role
from cmix.data.summary import DataSummary
from cmix.description import Array, Description, Parameter, is_prior, numbers_array, whole_number
from cmix.errors import InputError
from cmix.families._others import Binomial, BinomialByTrials, Categorical
from cmix.families.base import (
    ComponentFamily,
    Response,
    check_dimension,
    covariates_of,
    default_prior,
    positive,
    start_and_prior,
)

MAX_CATEGORIES = 5000


def _default(value: float, data: DataSummary) -> Parameter:
    """A mixture learns a concentration, about this value."""
    return default_prior(stats.lognorm, 1, scale=value) if data.mixture else value


class BinomialBeta(Description, ComponentFamily):
    """Successes out of ``trials``, whose probability has a Beta(a, b) prior. One trial gives a yes-or-no column.

    The draws are named ``probability``.

    Parameters
    ----------
    trials : int or str
        Their number, or the name of the column of the fit's ``covariates`` that has each row's.
    a, b : number, prior, or None for a default that suits the data

    Examples
    --------
    >>> import cmix
    >>> model = cmix.Mixture(cmix.BinomialBeta(trials="depth"), weights=cmix.Dirichlet(1))
    >>> posterior = model.fit([31, 58, 151], covariates={"depth": [100, 200, 500]}, draws=200, rng=0)
    >>> print(posterior.draws["probability"].mean().round(1))
    0.3
    """

    discrete = True
    trials: int | str
    a: Parameter
    b: Parameter

    def __init__(self, trials: int | str, a: Parameter = None, b: Parameter = None) -> None:
        if isinstance(trials, str):
            self.__dict__.update(support=(0, MAX_TRIALS), _role=Role("trials", trials))
        elif (trials := whole_number("trials", trials, 1)) <= MAX_TRIALS:
            self.__dict__["support"] = 0, trials
        else:
            raise InputError(f"trials may be at most {MAX_TRIALS:,}: use PoissonGamma, or a normal family")
        self._describe(trials=trials, a=positive("a", a), b=positive("b", b))

    def kernel(self, data: DataSummary) -> Binomial | BinomialByTrials:
        check_dimension(self, 1, data)
        if not isinstance(self.trials, str):
            return self._binomial(self.trials, data, self.trials)
        covariates = covariates_of(self, data)
        return BinomialByTrials(self._binomial(1, data, covariates.center[0]), covariates.typical[0])

    def _given(self, data: DataSummary, theta: Array, covariates: Array) -> Response:
        return Response(BinomialBeta(int(covariates[0]), self.a, self.b), replace(data, covariates=None), theta)

    def _binomial(self, trials: int, data: DataSummary, mean_trials: float) -> Binomial:
        share = (np.clip(data.mean[0], 0, mean_trials) * data.n + 1) / (mean_trials * data.n + 2)
        # The prior's mean is the data's share of successes, and the lesser of a and b is 1 unless one is given.
        size = 1 / min(share, 1 - share)
        for given, own_share in [(self.a, share), (self.b, 1 - share)]:
            size = size if given is None else start_and_prior(given)[0] / own_share
        a, a_prior = start_and_prior(_default(size * share, data) if self.a is None else self.a)
        b, b_prior = start_and_prior(_default(size * (1 - share), data) if self.b is None else self.b)
        return Binomial(trials, a, b, a_prior, b_prior)


class CategoricalDirichlet(Description, ComponentFamily):
    """Codes from 0 to n_categories - 1, whose probabilities have a Dirichlet prior.

    ``concentration`` is each category's: one number or one prior for all, an array with a number for each, or
    None for a default. The draws are named ``probability``, with an entry for each category.

    Examples
    --------
    >>> import cmix
    >>> model = cmix.Mixture(cmix.CategoricalDirichlet(3), weights=cmix.Dirichlet(1))
    >>> model.fit([0] * 500 + [1] * 300 + [2] * 200, draws=200, rng=0).pdf([0, 1, 2]).round(1)
    array([0.5, 0.3, 0.2])
    """

    discrete = True
    n_categories: int
    concentration: Any

    def __init__(self, n_categories: int, concentration: Any = None) -> None:
        size = whole_number("n_categories", n_categories, 2)
        if size > MAX_CATEGORIES:
            raise InputError(f"n_categories may be at most {MAX_CATEGORIES:,}: merge the rare categories")
        if is_prior(concentration) or np.ndim(np.asarray(concentration, dtype=object)) == 0:
            concentration = positive("concentration", concentration)
        else:
            concentration = numbers_array("concentration", concentration, 1)
            if len(concentration) != size or (concentration <= 0).any():
                raise InputError(f"concentration must be one positive number, or {size} of them: one for each category")
        self._describe(n_categories=size, concentration=concentration)
        self.__dict__["support"] = 0, size - 1

    def kernel(self, data: DataSummary) -> Categorical:
        check_dimension(self, 1, data)
        if isinstance(self.concentration, np.ndarray):
            return Categorical(self.concentration)
        start, prior = start_and_prior(_default(1.0, data) if self.concentration is None else self.concentration)
        return Categorical(np.full(self.n_categories, start), prior)
