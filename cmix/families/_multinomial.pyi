from cmix.description import Array
from cmix.families._family import Family
from cmix.numerics.priors import Prior

class Binomial(Family):
    def __init__(
        self, trials: float, a: float, b: float, a_prior: Prior | None = None, b_prior: Prior | None = None
    ) -> None: ...

class Categorical(Family):
    def __init__(self, concentrations: Array, prior: Prior | None = None) -> None: ...
