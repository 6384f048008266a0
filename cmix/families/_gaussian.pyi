from cmix.description import Array
from cmix.families._gaussian_likelihood import GaussianLikelihood
from cmix.numerics.priors import Prior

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
