"""What planning and running need to know of each model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol, Self

from numpy.typing import ArrayLike

from cmix.constraints.base import Constraint, unknown_names
from cmix.description import Parameter
from cmix.families.base import ComponentFamily
from cmix.weights import Weights


class MixtureLike(Protocol):
    family: ComponentFamily
    constraint: Constraint | None
    weights: Weights
    truncate: str
    background: Parameter
    group_concentration: Parameter


@dataclass
class PlainMixture:
    """A mixture like another, under a constraint whose defaults have been filled in."""

    family: ComponentFamily
    constraint: Constraint | None
    weights: Weights
    truncate: str
    background: Parameter
    group_concentration: Parameter

    @classmethod
    def like(cls, model: MixtureLike, constraint: Constraint | None) -> Self:
        return cls(model.family, constraint, model.weights, model.truncate, model.background, None)


def has_background(model: MixtureLike) -> bool:
    return not (isinstance(model.background, float) and model.background == 0)


def carries_rejections(model: MixtureLike) -> bool:
    """Whether each row has rejections of its own, which travel with it."""
    return model.truncate == "components" and model.constraint is not None


def counts_copies(model: MixtureLike, sampler: str) -> bool:
    """Whether the copies of a row may be shared out in bulk. Each of these needs to see them one by one."""
    one_by_one = sampler == "crp" or has_background(model) or carries_rejections(model)
    return not (one_by_one or unknown_names(model.constraint))


class SelectionLike(Protocol):
    selection: Constraint

    @property
    def _latent(self) -> ComponentFamily: ...


class OutlierLike(Protocol):
    curve: Callable[..., ArrayLike] | None
    priors: Mapping[str, Parameter] | None
    scatter: Parameter
