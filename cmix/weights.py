"""Priors on a mixture's weights."""

from functools import cached_property

import numpy as np
from scipy import stats

from cmix.description import (
    Array,
    Description,
    Parameter,
    check_arguments,
    is_frozen,
    is_prior,
    parameter,
    show,
    whole_number,
)
from cmix.distributions import as_frozen
from cmix.errors import InputError
from cmix.kernels.mixture.samplers import DirichletWeights, TruncatedSticks, UnknownSizeWeights, WeightPrior

MAX_COMPONENTS = 10_000
_CONCENTRATION_PRIOR = stats.gamma(1, scale=4)
#: Groups differ only in how they weigh the components, so a single component makes them the same, as does a huge group
#: concentration. A prior with much weight on either draws every slight difference to 0.
_SHARED_CONCENTRATION_PRIOR = stats.gamma(4, scale=3)
GROUP_CONCENTRATION_PRIOR = stats.lognorm(1.5, scale=2)


class Weights(Description):
    """The base of the priors on weights."""

    concentration: Parameter

    @property
    def _finite(self) -> bool:
        """Whether there is a known number of components, which can be told apart after relabelling."""
        return False

    @property
    def _learns_size(self) -> bool:
        """Whether the number of components has a prior."""
        return False

    @property
    def _most_clusters(self) -> int:
        """A bound on the clusters of a first partition."""
        return self._kernel().n_fixed or MAX_COMPONENTS

    @property
    def _typical_size(self) -> int:
        """About how many components a draw stores whatever the data are, or 0 if that is up to the data."""
        return self._kernel().n_fixed

    def _kernel(self, n_groups: int = 1) -> WeightPrior:
        """The compiled form, for one chain."""
        return self._compile(self._concentration(n_groups))

    def _compile(self, concentration: Parameter) -> WeightPrior:
        raise NotImplementedError

    def _concentration(self, n_groups: int = 1) -> Parameter:
        default = _SHARED_CONCENTRATION_PRIOR if n_groups > 1 else _CONCENTRATION_PRIOR
        return default if self.concentration is None else self.concentration


def _concentration(value: Parameter, above: float = 0) -> Parameter:
    return None if value is None else parameter("concentration", value, above=above)


def _components(name: str, value: int) -> int:
    if whole_number(name, value, 1) > MAX_COMPONENTS:
        raise InputError(f"{name} may be at most {MAX_COMPONENTS}: use DirichletProcess() for no limit")
    return int(value)


class DirichletProcess(Weights):
    """Stick-breaking weights with Beta(1, concentration) sticks.

    Parameters
    ----------
    concentration : positive number, a prior, or None
        None is an exponential prior with mean 4, or among groups a gamma prior with shape 4 and mean 12.
    max_components : int, optional
        Truncate the process: the last of this many sticks takes all that is left. By default there is
        no truncation.

    Examples
    --------
    >>> import cmix
    >>> model = cmix.Mixture(cmix.GaussianNIW(), weights=cmix.DirichletProcess(concentration=1))
    """

    max_components: int | None

    def __init__(self, concentration: Parameter = None, max_components: int | None = None) -> None:
        self._describe(
            concentration=_concentration(concentration),
            max_components=None if max_components is None else _components("max_components", max_components),
        )

    def _compile(self, concentration: Parameter) -> WeightPrior:
        if self.max_components is None:
            return WeightPrior(concentration)
        return TruncatedSticks(concentration, self.max_components)


class PitmanYor(Weights):
    """Stick-breaking weights whose k-th stick is Beta(1 - discount, concentration + k * discount).

    The number of clusters grows like n ** discount. Each argument is a number or a prior, with
    0 <= discount < 1 and concentration > -discount. None gives ``concentration`` the prior that it has in
    ``DirichletProcess``, and ``discount`` a Beta(1, 4) one.

    Examples
    --------
    >>> import cmix
    >>> model = cmix.Mixture(cmix.GaussianNIW(), weights=cmix.PitmanYor(discount=0.25))
    """

    discount: Parameter

    def __init__(self, concentration: Parameter = None, discount: Parameter = None) -> None:
        least = 0.0
        if discount is not None:
            discount = parameter("discount", discount)
            least, most = discount.support() if is_prior(discount) else (discount, discount)
            if least < 0 or most > 1 or least == 1:
                raise InputError(f"discount must lie in [0, 1), but is {show(discount)}")
        self._describe(concentration=_concentration(concentration, -least or 0), discount=discount)

    def _compile(self, concentration: Parameter) -> WeightPrior:
        return WeightPrior(concentration, stats.beta(1, 4) if self.discount is None else self.discount)


class Dirichlet(Weights):
    """A finite mixture, with weights ~ Dirichlet(concentration, ..., concentration).

    Parameters
    ----------
    n_components : int, or a frozen discrete distribution on the positive integers
        A prior, such as ``scipy.stats.poisson(2, loc=1)``, makes a mixture of finite mixtures (Miller and
        Harrison 2018), with ``draws["n_components"]``. It is cut off at 10,000.
    concentration : positive number, a prior, or None for the prior that it has in ``DirichletProcess``

    References
    ----------
    Miller and Harrison, *Mixture Models with a Prior on the Number of Components*, arXiv:1502.06241.

    Examples
    --------
    >>> import cmix
    >>> from scipy import stats
    >>> three = cmix.Mixture(cmix.GaussianNIW(), weights=cmix.Dirichlet(3))
    >>> unknown = cmix.Mixture(cmix.GaussianNIW(), weights=cmix.Dirichlet(stats.poisson(2, loc=1)))
    """

    n_components: Parameter

    def __init__(self, n_components: Parameter, concentration: Parameter = 1.0) -> None:
        is_distribution = hasattr(n_components, "cdf") or hasattr(n_components, "rvs")
        self._describe(
            n_components=_size_prior(n_components) if is_distribution else _components("n_components", n_components),
            concentration=_concentration(concentration),
        )

    @property
    def _finite(self) -> bool:
        return not self._learns_size

    @property
    def _learns_size(self) -> bool:
        return is_frozen(self.n_components)

    @property
    def _most_clusters(self) -> int:
        # A start that the prior all but rules out would take long to leave.
        return (
            int(np.flatnonzero(self._log_prior > self._log_prior.max() - 30)[-1])
            if self._learns_size
            else self.n_components
        )

    @property
    def _typical_size(self) -> int:
        return (
            40 + int(np.exp(self._log_prior) @ np.arange(len(self._log_prior)))
            if self._learns_size
            else self.n_components
        )

    @cached_property
    def _log_prior(self) -> Array:
        return _log_pmf(self.n_components)

    def _compile(self, concentration: Parameter) -> WeightPrior:
        if self._learns_size:
            return UnknownSizeWeights(concentration, self._log_prior)
        return DirichletWeights(concentration, 0.0, self.n_components)


def _log_pmf(prior: Parameter) -> Array:
    """log p(k), from k = 0 to the last that is possible."""
    with np.errstate(all="ignore"):
        values = np.nan_to_num(prior.logpmf(np.arange(MAX_COMPONENTS + 1)), nan=-np.inf, neginf=-np.inf)
    return np.asarray(values[: np.flatnonzero(values > -np.inf).max(initial=0) + 1])


def _size_prior(prior: Parameter) -> Parameter:
    prior = as_frozen(prior)
    # A table, rv_discrete(values=...), has no arguments to freeze.
    prior = prior() if isinstance(prior, stats.rv_discrete) and hasattr(prior, "xk") else prior
    if not is_frozen(prior) or is_prior(prior):
        raise InputError(
            "the prior on n_components must be a frozen discrete distribution, such as scipy.stats.poisson(2, loc=1)"
        )
    check_arguments("the prior on n_components", prior)
    if prior.cdf(0) > 0:
        raise InputError(
            f"n_components must be at least 1, but its prior {show(prior)} reaches below that: shift it with loc=, "
            "as in scipy.stats.poisson(2, loc=1)"
        )
    if not np.exp(_log_pmf(prior)).sum() > 0.95:
        raise InputError(
            f"the prior on n_components, {show(prior)}, must put nearly all of its mass on the whole numbers from 1 "
            f"to {MAX_COMPONENTS}: narrow it, or use DirichletProcess() for no limit"
        )
    return prior
