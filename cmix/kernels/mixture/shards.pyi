from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cmix.description import Array
from cmix.kernels.mixture.background import Background
from cmix.kernels.mixture.chain import MixtureChain
from cmix.kernels.mixture.components import Components
from cmix.kernels.rejection import Imputer

class Broadcast(NamedTuple):
    key: int
    sweep: int
    n_kept: int
    threshold: float
    theta: Array
    active_weight: Array
    selection: Array
    background: float

class Totals(NamedTuple):
    observed: Array
    rejected: Array
    n_observed: Array
    n_cut_short: float

class Coordinator(MixtureChain):
    def broadcast(self) -> Broadcast: ...
    def conclude(self, totals: Totals) -> None: ...

class ShardSweeper:
    def __init__(
        self, components: Components, imputer: Imputer | None, background: Background | None = None
    ) -> None: ...
    def sweep(
        self, mixture: Broadcast, shard: int, rows: Array, labels: NDArray[np.int32], kept: float, n_rejected: float
    ) -> Totals: ...
