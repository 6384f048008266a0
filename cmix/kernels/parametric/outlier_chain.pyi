from collections.abc import Callable

from cmix.description import Array
from cmix.kernels.parametric.metropolis import MetropolisChain
from cmix.numerics.priors import Scalars

class OutlierChain(MetropolisChain):
    def __init__(
        self,
        key: int,
        warmup: int,
        thin: int,
        scalars: Scalars,
        curve: Callable[[Array], Array] | None,
        x: Array,
        y: Array,
        yerr: Array,
        has_scatter: bool,
    ) -> None: ...
    def to_free(self, values: Array) -> Array: ...
