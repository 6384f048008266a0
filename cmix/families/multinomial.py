"""Successes out of a known number of trials, and the codes of categories."""

from typing import Any

import numpy as np
from scipy import stats

from cmix.data.summary import DataSummary
from cmix.description import Description, Parameter, is_prior, numbers_array, whole_number
from cmix.errors import InputError
from cmix.families._others import Binomial, Categorical
from cmix.families.base import ComponentFamily, check_dimension, default_prior, positive, start_and_prior

#: Beyond this, the log of a binomial coefficient loses its fifth decimal in double precision.
MAX_TRIALS = 10**9
MAX_CATEGORIES = 5000


def _default(value: float, data: DataSummary) -> Parameter:
    """A mixture learns a concentration, about this value."""
    return default_prior(stats.lognorm, 1, scale=value) if data.mixture else value


class BinomialBeta(Description, ComponentFamily):
    """Successes out of ``trials``, whose probability has a Beta(a, b) prior. One trial gives a yes-or-no column.

    ``a`` and ``b`` are each a known number, a prior, or None for a default that suits the data. The draws are
    named ``probability``.
    """

    discrete = True
    trials: int
    a: Parameter
    b: Parameter

    def __init__(self, trials: int, a: Parameter = None, b: Parameter = None) -> None:
        self._describe(trials=whole_number("trials", trials, 1), a=positive("a", a), b=positive("b", b))
        if self.trials > MAX_TRIALS:
            raise InputError(f"trials may be at most {MAX_TRIALS:,}: use PoissonGamma, or a normal family")
        self.__dict__["support"] = 0, self.trials

    def kernel(self, data: DataSummary) -> Binomial:
        check_dimension(self, 1, data)
        share = (np.clip(data.mean[0], 0, self.trials) * data.n + 1) / (self.trials * data.n + 2)
        # The prior's mean is the data's share of successes, and the lesser of a and b is 1 unless one is given.
        size = 1 / min(share, 1 - share)
        for given, own_share in [(self.a, share), (self.b, 1 - share)]:
            size = size if given is None else start_and_prior(given)[0] / own_share
        a, a_prior = start_and_prior(_default(size * share, data) if self.a is None else self.a)
        b, b_prior = start_and_prior(_default(size * (1 - share), data) if self.b is None else self.b)
        return Binomial(self.trials, a, b, a_prior, b_prior)


class CategoricalDirichlet(Description, ComponentFamily):
    """Codes from 0 to n_categories - 1, whose probabilities have a Dirichlet prior.

    ``concentration`` is each category's: one number or one prior for all, an array with a number for each, or
    None for a default. The draws are named ``probability``, with an entry for each category.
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
