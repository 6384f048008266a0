from collections.abc import Iterable, Sequence

from cmix.description import Array, Parameter

class Prior:
    lower: float
    upper: float
    median: float
    gamma_shape: float
    gamma_rate: float
    def __init__(self, distribution: Parameter, lower: float = ..., upper: float = ...) -> None: ...

class Scalars:
    size: int
    n_free: int
    def __init__(self, values: Iterable[Parameter], bounds: Sequence[tuple[float, float]] | None = None) -> None: ...
    def typical(self) -> Array: ...
