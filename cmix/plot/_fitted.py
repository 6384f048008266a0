"""What figures need of a posterior. Posteriors call the figures, so the figures do not import them."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

from numpy.typing import ArrayLike, NDArray

from cmix.data.dataset import Dataset
from cmix.data.measurements import Measurements
from cmix.densities.density import Density
from cmix.description import Array, Indices
from cmix.questions.sections import Section
from cmix.questions.views import View


class Check(Protocol):
    @property
    def observed(self) -> Any: ...
    @property
    def replicates(self) -> Array: ...
    @property
    def p_value(self) -> Any: ...


class Fitted(Protocol):
    @property
    def draws(self) -> Mapping[str, NDArray[Any]]: ...
    @property
    def settings(self) -> Mapping[str, Any]: ...
    def predictive_check(self, statistic: Callable[[Array], ArrayLike], *, rng: Any = None) -> Check: ...
    def _reported(self) -> Mapping[str, Array]: ...


class FittedDensity(Fitted, Protocol):
    @property
    def _data(self) -> Dataset: ...
    @property
    def _density(self) -> Density: ...
    def _check_latent(self, latent: bool) -> None: ...


class FittedMixture(FittedDensity, Protocol):
    def labels(self, X: ArrayLike | None = None, *, max_draws: int | None = None) -> Indices: ...


class FittedDistribution(Protocol):
    def _of_one_column(self, method: str, latent: bool) -> View: ...


class FittedMarginal(Protocol):
    @property
    def _section(self) -> Section: ...
    @property
    def _view(self) -> View: ...
    @property
    def columns(self) -> tuple[int | str, ...]: ...
    @property
    def given(self) -> dict[int | str, float]: ...


class FittedCurve(Fitted, Protocol):
    @property
    def _data(self) -> Measurements: ...
    def curve_draws(self, x: ArrayLike) -> Array: ...
    def membership(self) -> Array: ...
