from collections.abc import Sequence

from cmix.description import Array, Parameter
from cmix.families._family import CellSampler, Family
from cmix.numerics.priors import Prior

class GaussianCells(CellSampler):
    def __init__(self, center: Array, scale: Array) -> None: ...

class GaussianLikelihood(Family):
    def __init__(self, center: Array, scale: Array, rounding: Array, scalar: bool, conjugate: bool) -> None: ...
    def lower_factor(self, theta: Array) -> Array: ...
    def lift(self, theta: Array, direction: Array, mean: Array, sd: Array) -> Array: ...
    def pack(self, mean: Array, covariance: Array) -> Array: ...
    def project(self, theta: Array, direction: Array) -> Array: ...

class KnownGaussianKernel(GaussianLikelihood):
    def __init__(self, mean: Array, covariance: Array) -> None: ...

class Gaussian(GaussianLikelihood):
    def __init__(
        self,
        center: Array,
        scale: Array,
        rounding: Array,
        scalar: bool,
        hyper: Array,
        kappa_prior: Prior | None = None,
        df_prior: Prior | None = None,
        scale_prior: Prior | None = None,
        wishart: tuple[float, Array] | None = None,
        mean_prior: tuple[Array, Array] | None = None,
    ) -> None: ...
    def prior_along(self, direction: Array) -> tuple[float, float, float, float]: ...

class NormalKernel(GaussianLikelihood):
    def __init__(
        self,
        mean: Parameter,
        sd: Parameter,
        center: float,
        scale: float,
        rounding: float,
        hyper_sd: float | None = None,
    ) -> None: ...

class RegressionKernel(Family):
    errors: GaussianLikelihood
    def __init__(
        self, errors: Family, center: Array, scale: Array, origin: Array, start: Array, prior: object, shared: bool
    ) -> None: ...
    def given(self, theta: Array, covariates: Array) -> Array: ...
    def in_own_units(self, theta: Array) -> Array: ...

class Diagonal(Family):
    def __init__(
        self,
        center: Array,
        unit: Array,
        rounding: Array,
        hyper: Array,
        kappa_prior: Prior | None = None,
        shape_prior: Prior | None = None,
        scale_prior: Prior | None = None,
        scale_gamma: tuple[float, Array] | None = None,
        mean_prior: tuple[Array, Array] | None = None,
    ) -> None: ...

class TransformedKernel(Family):
    inner: Family
    def __init__(self, inner: Family, maps: Sequence[tuple[str, float, float]]) -> None: ...
