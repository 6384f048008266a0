"""The random variables that scipy has had since 1.15, such as ``stats.Normal()``, as frozen distributions.

The rest of the package knows only the frozen kind. A variable becomes the frozen distribution of the same law
where scipy has one, so that it is compiled and saved like it.
"""

from typing import Any

import numpy as np
from scipy import stats


def _scipy_classes(value: Any) -> list[str]:
    """The names of scipy's classes that ``value`` is of, from its own upwards. Most of them are not exported."""
    return [cls.__name__ for cls in type(value).__mro__ if cls.__module__.startswith("scipy.stats.")]


def is_variable(value: Any) -> bool:
    """Whether ``value`` is one of scipy's random variables."""
    return "_ProbabilityDistribution" in _scipy_classes(value)


def as_frozen(value: Any) -> Any:
    """A random variable as a frozen distribution. Anything else is returned as it is."""
    if not is_variable(value):
        return value
    if (named := _named(value)) is not None:
        generator, shapes, loc, scale = named
        if isinstance(generator, stats.rv_continuous):
            return generator(*shapes, loc, scale)
        return generator(*map(whole_as_int, shapes))
    if "DiscreteDistribution" in _scipy_classes(value):
        return value
    return _Wrapped(value, name=" ".join(str(value).split()))()


def whole_as_int(shape: Any) -> Any:
    """A discrete distribution cannot draw if its number of trials is a float."""
    return int(shape) if isinstance(shape, float) and shape.is_integer() and abs(shape) < 2**53 else shape


def _named(variable: Any) -> tuple[Any, list[Any], Any, Any] | None:
    """scipy's generator of this law, with its shapes, loc and scale, if there is one."""
    if not type(variable).__module__.startswith("scipy.stats."):
        return None
    match type(variable).__name__:
        case "Normal" | "StandardNormal":
            return stats.norm, [], variable.mu, variable.sigma
        case "Uniform":
            return stats.uniform, [], variable.a, variable.b - variable.a
        case "Logistic":
            return stats.logistic, [], 0, 1
        case "Binomial":
            return stats.binom, [variable.n, variable.p], 0, 1
        case "CustomDistribution" if (generator := _generator_behind(variable)) is not None:
            names = (generator.shapes or "").replace(",", " ").split()
            return generator, [getattr(variable, name) for name in names], 0, 1
        case "ShiftedScaledDistribution" if np.all(variable.scale > 0) and (inner := _named(variable._dist)):
            generator, shapes, loc, scale = inner
            return generator, shapes, variable.loc + variable.scale * loc, variable.scale * scale
        case "TruncatedDistribution" if (inner := _named(variable._dist)) and inner[0] is stats.norm:
            loc, scale = inner[2:]
            return stats.truncnorm, [(end - loc) / scale for end in variable.support()], loc, scale
    return None


def _generator_behind(variable: Any) -> Any:
    """What ``make_distribution`` was given, if it was a generator: the class's formulas are its methods."""
    owners = [getattr(method, "__self__", None) for method in vars(type(variable)).values()]
    return next((owner for owner in owners if isinstance(owner, stats.rv_continuous | stats.rv_discrete)), None)


class _Wrapped(stats.rv_continuous):  # type: ignore[misc]
    """Any other continuous variable, such as a mixture or a transform, through its own methods."""

    def __init__(self, variable: Any, **options: Any) -> None:
        self.variable = variable
        super().__init__(**options)

    def _updated_ctor_param(self) -> dict[str, Any]:
        return {**super()._updated_ctor_param(), "variable": self.variable}

    def _get_support(self) -> Any:
        return self.variable.support()

    def _pdf(self, x: Any) -> Any:
        return self.variable.pdf(x)

    def _logpdf(self, x: Any) -> Any:
        return self.variable.logpdf(x)

    def _cdf(self, x: Any) -> Any:
        return self.variable.cdf(x)

    def _sf(self, x: Any) -> Any:
        return self.variable.ccdf(x)

    def _ppf(self, q: Any) -> Any:
        return self.variable.icdf(q)

    def _isf(self, q: Any) -> Any:
        return self.variable.iccdf(q)

    def _rvs(self, size: Any = None, random_state: Any = None) -> Any:
        return self.variable.sample(size or (), rng=random_state)
