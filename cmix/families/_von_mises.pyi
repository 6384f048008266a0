from cmix.families._family import Family
from cmix.numerics.priors import Prior

class VonMisesKernel(Family):
    def __init__(
        self,
        start: float,
        period: float,
        rounding: float,
        shape: float,
        rate: float,
        shape_prior: Prior | None = None,
        rate_prior: Prior | None = None,
    ) -> None: ...
