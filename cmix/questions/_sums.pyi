from cmix.description import Array, Indices
from cmix.families._family import DistributionFunction, Family

class Conditionals:
    def complete(
        self, theta: Array, log_weight: Array, offsets: Indices, points: Array, noise: Array, starts: Indices
    ) -> tuple[Array, Array]: ...

class GaussianConditionals(Conditionals):
    def __init__(self, family: Family, known: list[int]) -> None: ...

class CellConditionals(Conditionals):
    def __init__(self, family: Family, known: list[int], independent: bool) -> None: ...

def log_interval_sums(
    distribution: DistributionFunction, theta: Array, log_weight: Array, offsets: Indices, lower: Array, upper: Array
) -> Array: ...
