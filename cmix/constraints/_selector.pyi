from collections.abc import Callable

from numpy.typing import ArrayLike

from cmix.constraints.kernel import ConstraintKernel
from cmix.description import Array

class Selector(ConstraintKernel):
    dim: int
    n_parameters: int
    hard: bool
    compiled: bool
    stepwise: bool
    opaque: bool
    n_breaks: int
    def probability_of(self, X: Array, parameters: ArrayLike) -> Array: ...
    def deciding_rows(self, X: Array) -> Array: ...
    def breaks_of(self, parameters: ArrayLike) -> Array: ...
    def log_likelihood_of(self, X: Array, parameters: ArrayLike) -> float: ...

class UserSelector(Selector):
    def __init__(self, source: ConstraintKernel | Callable[[Array, list[float]], Array], name: str) -> None: ...
