"""What planning and running need to know of each model."""

from collections.abc import Callable, Mapping
from typing import Protocol

from numpy.typing import ArrayLike

from cmix.constraints.base import Constraint
from cmix.description import Parameter
from cmix.families.base import ComponentFamily
from cmix.weights import Weights


class MixtureLike(Protocol):
    family: ComponentFamily
    constraint: Constraint | None
    weights: Weights
    truncate: str
    background: Parameter


def has_background(model: MixtureLike) -> bool:
    return not (isinstance(model.background, float) and model.background == 0)


class SelectionLike(Protocol):
    selection: Constraint

    @property
    def _latent(self) -> ComponentFamily: ...


class OutlierLike(Protocol):
    curve: Callable[..., ArrayLike] | None
    priors: Mapping[str, Parameter] | None
    scatter: Parameter
