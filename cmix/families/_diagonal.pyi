from cmix.description import Array
from cmix.families._family import Family
from cmix.numerics.priors import Prior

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
