"""Immutable descriptions (families, constraints, models) and the checks on their arguments."""

import inspect
import itertools
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from cmix.distributions import as_frozen
from cmix.errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
#: A chain's whole state, or its draws, as named arrays. A mixture's also holds tuples of its blocks' states.
State = Mapping[str, Any]
#: A known number, or a frozen ``scipy.stats`` distribution as the prior on an unknown one.
Parameter = Any


def is_prior(value: Any) -> bool:
    """Whether ``value`` is a frozen continuous scipy distribution of one variable, or can be made one."""
    return isinstance(getattr(as_frozen(value), "dist", None), stats.rv_continuous)


def is_frozen(value: Any) -> bool:
    """Whether ``value`` is a frozen scipy distribution of one variable, continuous or discrete."""
    return isinstance(getattr(value, "dist", None), stats.rv_continuous | stats.rv_discrete)


def is_multivariate(value: Any, name: str) -> bool:
    """Whether ``value`` is a frozen ``scipy.stats.<name>``, a class that scipy does not export."""
    return type(value).__name__ == f"{name}_frozen"


def frozen_arguments(distribution: Any) -> tuple[str, tuple[float, ...], float, float]:
    """The name, shapes, loc and scale of a frozen distribution. A user's subclass has the name ''."""
    generator = distribution.dist
    shapes = (generator.shapes or "").replace(",", " ").split()
    given = dict(zip([*shapes, "loc", "scale"], distribution.args, strict=False)) | distribution.kwds
    is_scipys = type(getattr(stats, str(generator.name), None)) is type(generator)
    return (
        generator.name if is_scipys else "",
        tuple(float(given[shape]) for shape in shapes),
        float(given.get("loc", 0)),
        float(given.get("scale", 1)),
    )


def check_arguments(name: str, distribution: Any) -> None:
    """Refuse a frozen distribution of one variable whose arguments do not make it one proper distribution."""
    with np.errstate(all="ignore"):
        lower = np.asarray(distribution.support()[0])
        if lower.ndim or np.isnan(lower):
            raise InputError(f"{name} has invalid or array-valued arguments: give it valid numbers")
        # scipy lets any argument be infinite, though few have a limit, as t's degrees of freedom do.
        if any(np.isinf(value).any() for value in (*distribution.args, *distribution.kwds.values())):
            quartiles = distribution.ppf([0.25, 0.75])
            if not np.isfinite(quartiles).all() or (is_prior(distribution) and quartiles[0] >= quartiles[1]):
                raise InputError(f"{name}, {show(distribution)}, is not a proper distribution: give it finite numbers")


def unit_of(values: Any) -> str | None:
    """The astropy unit of a quantity or of a table's column."""
    unit = getattr(values, "unit", None)
    return unit.to_string() if unit is not None and hasattr(unit, "is_equivalent") else None


def check_bare(name: str, value: Any) -> None:
    """Refuse a unit or a mask, which a model's numbers do not keep, on ``value`` or on anything in it."""
    if unit := unit_of(value):
        raise InputError(
            f"{name} is in {unit!r}, but a model's numbers are bare ones in the data's units: "
            "convert it with .to_value(the data's unit)"
        )
    if isinstance(value, list | tuple):
        for item in value:
            if not isinstance(item, float | int):
                check_bare(name, item)
    elif isinstance(value, np.ndarray) and np.ma.is_masked(value):
        raise InputError(f"{name} has a masked entry: give every entry a number")


def number(name: str, value: Any, *, above: float | None = None, infinite: bool = False) -> float:
    """``value`` as a float that is finite (unless ``infinite``) and greater than ``above``."""
    check_bare(name, value)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise InputError(f"{name} must be a number, not {value!r}")
    if np.isnan(float(value)) or not (infinite or np.isfinite(float(value))):
        raise InputError(f"{name} must be a finite number, not {value}")
    if above is not None and not float(value) > above:
        raise InputError(f"{name} must be greater than {above:g}, not {value}")
    return float(value)


def whole_number(name: str, value: Any, at_least: int) -> int:
    """``value`` as an int of at least ``at_least``."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and at_least <= value < 2**62 and value == int(value)):
        raise InputError(f"{name} must be a whole number of at least {at_least}, not {value!r}")
    return int(value)


def choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    """``value``, which must be one of ``options``."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def parameter(name: str, value: Any, *, above: float | None = None, infinite: bool = False) -> Parameter:
    """A known number or a prior. A prior on a parameter that must exceed ``above`` may not go below it."""
    if isinstance(value, stats.rv_continuous):
        raise InputError(f"the prior on {name} must be frozen: write scipy.stats.{value.name}(...)")
    value = as_frozen(value)
    if not is_prior(value):
        if hasattr(value, "cdf") or hasattr(value, "rvs"):
            raise InputError(
                f"the prior on {name} must be a frozen continuous distribution of one variable, "
                "such as scipy.stats.norm(0, 1)"
            )
        return number(name, value, above=above, infinite=infinite)
    check_arguments(f"the prior on {name}", value)
    if above is not None and value.support()[0] < above:
        raise InputError(
            f"{name} must exceed {above:g}, but its prior {show(value)} reaches below that: "
            "use a prior with the right support, such as halfnorm, gamma or truncnorm"
        )
    return value


def numbers_array(name: str, value: Any, ndim: int, *, infinite: bool = False) -> Array:
    """A read-only float copy of ``value`` with ``ndim`` axes. Missing axes are added in front."""
    check_bare(name, value)
    try:
        array = np.array(value, dtype=float, ndmin=ndim, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers, not {value!r}") from error
    if array.ndim != ndim or array.size == 0:
        kind = "vector" if ndim == 1 else "matrix"
        raise InputError(f"{name} must be a {kind} with at least one entry, but has shape {array.shape}")
    if np.isnan(array).any() or not (infinite or np.isfinite(array).all()):
        raise InputError(f"{name} must hold finite numbers, but is {array.tolist()}")
    array.flags.writeable = False
    return array


def show(value: Any) -> str:
    """A short, readable form of an argument."""
    if is_frozen(value):
        if hasattr(value.dist, "variable"):
            return str(value.dist.name)
        arguments = [f"{a:.4g}" for a in value.args] + [f"{k}={v:.4g}" for k, v in value.kwds.items()]
        # scipy gives this name to whatever was not given one, such as a histogram.
        name = type(value.dist).__name__ if value.dist.name == "Distribution" else value.dist.name
        return f"{name}({', '.join(arguments)})"
    if is_multivariate(value, "wishart"):
        return f"wishart({value.df:g}, {show(value.scale)})"
    if is_multivariate(value, "multivariate_normal"):
        return f"multivariate_normal({show(value.mean)}, {show(value.cov)})"
    if isinstance(value, np.ndarray):
        return repr(value.tolist()) if value.size <= 25 else f"<array of shape {value.shape}>"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {show(item)}" for key, item in value.items()) + "}"
    if inspect.isroutine(value):
        return value.__name__
    return repr(value)


def _construction(generator: Any) -> Any:
    """The arguments from which scipy rebuilds a distribution to freeze it. A histogram's bins are among them."""

    def plain(value: Any) -> Any:
        if isinstance(value, tuple | list):
            return [plain(item) for item in value]
        return np.asarray(value).tolist() if hasattr(value, "__array__") else _comparable(value)

    arguments = generator._updated_ctor_param()
    return {name: plain(value) for name, value in arguments.items() if name not in ("seed", "badvalue")}


def _comparable(value: Any) -> Any:
    if is_frozen(value):
        return (type(value.dist), *frozen_arguments(value), _construction(value.dist))
    if is_multivariate(value, "wishart"):
        return value.df, _comparable(value.scale)
    if is_multivariate(value, "multivariate_normal"):
        return _comparable(value.mean), _comparable(value.cov)
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, Mapping):
        return tuple((key, _comparable(item)) for key, item in value.items())
    return value


#: The only classes that a saved file can ask for.
BUILT_IN: dict[str, type["Description"]] = {}


class Description:
    """An immutable object that is wholly described by its constructor's arguments."""

    _arguments: dict[str, Any]
    #: The unit of each array that was given as a quantity, and the power of the data's unit that it must be.
    _units: tuple[tuple[Any, int], ...] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__.startswith("cmix.") and not cls.__name__.startswith("_"):
            BUILT_IN[cls.__name__] = cls

    @classmethod
    def _from_arguments(cls, arguments: Mapping[str, Any]) -> Self:
        return cls(**arguments)

    def _describe(self, **arguments: Any) -> None:
        """Keep the checked arguments, each also as an attribute."""
        self.__dict__.update(arguments, _arguments=arguments)

    def _bare(self, values: Any, power: int = 1) -> Any:
        """The numbers of an array. Its unit, if it has one, is kept for ``check_units``."""
        if not unit_of(values) or np.ndim(values) == 0:
            return values
        self.__dict__["_units"] = (*self._units, (values.unit, power))
        check_units(self, [(values.unit ** (1 / power)).to_string()])
        return np.asarray(values)

    def __setattr__(self, name: str, value: Any) -> None:
        # A user's subclass is free to keep attributes of its own.
        if name in self.__dict__.get("_arguments", ()) or type(self).__module__.startswith("cmix."):
            self._refuse()
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._refuse()

    def _refuse(self) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} is immutable: make a new one instead")

    def __repr__(self) -> str:
        defaults = inspect.signature(type(self).__init__).parameters
        shown = [
            f"{name}={show(value)}"
            for name, value in self._arguments.items()
            if name not in defaults or show(defaults[name].default) != show(value)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Description) or type(other) is not type(self):
            return NotImplemented
        return bool(_comparable(self._arguments) == _comparable(other._arguments))

    def __hash__(self) -> int:
        return hash((type(self), tuple(self._arguments)))


def check_units(part: Any, units: Sequence[str | None] | None) -> None:
    """Refuse a description, or any within it, that was given numbers in another unit than a column's."""
    if isinstance(part, list | tuple):
        for item in part:
            check_units(item, units)
    elif isinstance(part, Description):
        for (own, power), unit in itertools.product(part._units, set(units or ()) - {None}):
            if own ** (1 / power) != unit:
                raise InputError(
                    f"{type(part).__name__} was given numbers in {own.to_string()!r}, beside others in {unit!r}: "
                    "convert them with .to_value(the data's unit)"
                )
        check_units(list(vars(part).get("_arguments", {}).values()), units)
