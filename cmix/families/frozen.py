"""A frozen scipy distribution as a family with nothing to learn."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from cmix.data.summary import DataSummary
from cmix.description import Array, check_arguments, frozen_arguments, is_frozen, is_multivariate, is_prior, show
from cmix.errors import InputError
from cmix.families._family import Family
from cmix.families._gaussians import KnownGaussianKernel
from cmix.families.base import ComponentFamily, bind_family, check_dimension
from cmix.families.normal import Normal


class FrozenFamily(ComponentFamily):
    """The whole density is the base measure h(x)."""

    _is_known = True

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        if is_frozen(distribution):
            self.support, self.discrete = support_of(distribution), not is_prior(distribution)

    def __repr__(self) -> str:
        return show(self.distribution)

    def statistics(self, X: Array) -> Array:
        return np.ones((len(X), 1))

    def natural(self, parameters: Mapping[str, Array]) -> Array:
        return np.zeros((len(parameters["none"]), 1))

    def draw_posterior(self, totals: Array, rng: np.random.Generator) -> Mapping[str, Array]:
        return {"none": np.zeros(len(totals))}

    def draw(self, parameters: Mapping[str, Array], rng: np.random.Generator) -> Array:
        n = len(parameters["none"])
        return np.reshape(self.distribution.rvs(size=n, random_state=rng), (n, -1))

    def log_base(self, X: Array) -> Array:
        return log_density(self.distribution, X)


class KnownGaussian(ComponentFamily):
    """A frozen ``multivariate_normal``, compiled."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution

    def __repr__(self) -> str:
        return show(self.distribution)

    def kernel(self, data: DataSummary) -> KnownGaussianKernel:
        return KnownGaussianKernel(self.distribution.mean, self.distribution.cov)


def _is_circular(distribution: Any) -> bool:
    return isinstance(getattr(distribution, "dist", None), type(stats.vonmises))


def support_of(distribution: Any) -> tuple[float, float]:
    """Where a frozen distribution's draws lie. scipy repeats von Mises's density for ever, but draws one turn."""
    return (-np.pi, np.pi) if _is_circular(distribution) else distribution.support()


def log_density(distribution: Any, X: Array) -> Array:
    """The log pdf or pmf of a frozen distribution at each row."""
    density = distribution.logpdf if hasattr(distribution, "logpdf") else distribution.logpmf
    with np.errstate(all="ignore"):
        values = np.minimum(np.reshape(density(X[:, 0] if X.shape[1] == 1 else X), len(X)), 700)
    return np.where(np.abs(X[:, 0]) <= np.pi, values, -np.inf) if _is_circular(distribution) else values


def dimension_of(distribution: Any, name: str) -> int:
    """The dimension of a frozen scipy distribution, which this also checks it to be."""
    if is_frozen(distribution):
        check_arguments(name, distribution)
        if _is_circular(distribution) and frozen_arguments(distribution)[3] != 1:
            raise InputError(
                f"{name} is a vonmises with a scale, whose draws in scipy do not follow its density: "
                "use scipy.stats.vonmises_line"
            )
        return 1
    if hasattr(distribution, "rvs") and hasattr(distribution, "logpdf") and hasattr(distribution, "dim"):
        return int(distribution.dim)
    raise InputError(
        f"{name} must be a frozen scipy distribution, such as scipy.stats.norm(0, 1) or "
        f"multivariate_normal(mean, cov), not {show(distribution)}"
    )


def family_of(distribution: Any) -> ComponentFamily:
    """The family that holds only this distribution. A normal gets the compiled one."""
    if is_prior(distribution) and frozen_arguments(distribution)[0] == "norm":
        return Normal(*frozen_arguments(distribution)[2:])
    if is_multivariate(distribution, "multivariate_normal") and distribution.cov_object.rank == distribution.dim:
        return KnownGaussian(distribution)
    return FrozenFamily(distribution)


def bind_latent(family: ComponentFamily, data: DataSummary) -> Family:
    """Like ``bind_family``, but a frozen distribution must have the data's dimension."""
    kernel = bind_family(family, data)
    if isinstance(family, FrozenFamily):
        check_dimension(family, dimension_of(family.distribution, "the distribution"), data)
    return kernel
