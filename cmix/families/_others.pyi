from collections.abc import Sequence

from cmix.description import Array
from cmix.families._family import CellSampler, DistributionFunction, Family
from cmix.families.kernel import FamilyKernel
from cmix.numerics.priors import Prior

class Poisson(Family):
    def __init__(
        self, shape: float, rate: float, shape_prior: Prior | None = None, rate_prior: Prior | None = None
    ) -> None: ...

class Binomial(Family):
    def __init__(
        self, trials: float, a: float, b: float, a_prior: Prior | None = None, b_prior: Prior | None = None
    ) -> None: ...

class Sized(Family):
    def __init__(self, unit: Family, typical_size: float) -> None: ...

class PoissonByExposure(Sized): ...
class BinomialByTrials(Sized): ...

class Categorical(Family):
    def __init__(self, concentrations: Array, prior: Prior | None = None) -> None: ...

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

class Product(Family):
    def __init__(self, families: Sequence[Family], prefixes: Sequence[str]) -> None: ...
    def families(self) -> list[Family]: ...

class PythonFamily(Family):
    def __init__(self, family: object, example: Array, conjugate: bool, has_base: bool) -> None: ...

class CheckedFamily(Family):
    def __init__(self, inner: FamilyKernel) -> None: ...

def distribution_of(family: Family) -> DistributionFunction: ...
def cells_of(family: Family) -> CellSampler | None: ...
