from cmix.families._family import Family
from cmix.numerics.priors import Prior

class Poisson(Family):
    def __init__(
        self, shape: float, rate: float, shape_prior: Prior | None = None, rate_prior: Prior | None = None
    ) -> None: ...
