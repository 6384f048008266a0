from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from cmix.description import Array
from cmix.kernels.components import Components
from cmix.kernels.mixture_chain import MixtureChain
from cmix.kernels.rejection import Imputer

class Coordinator(MixtureChain):
    def plan(self) -> dict[str, Any]: ...
    def conclude(self, totals: Array) -> None: ...

class ShardSweeper:
    def __init__(self, components: Components, imputer: Imputer | None) -> None: ...
    def sweep(
        self, plan: Mapping[str, Any], shard: int, rows: Array, labels: NDArray[Any], kept: float, n_rejected: float
    ) -> Array: ...
