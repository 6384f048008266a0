from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmix.description import Array, Indices
from cmix.kernels.mixture_chain import MixtureChain

class RowChain(MixtureChain):
    def __init__(
        self,
        *arguments: Any,
        statistics: Array,
        order: Indices,
        boxes: tuple[Array, NDArray[np.float32], Array] | None,
        collapsed: bool,
        split_merge_rate: float,
    ) -> None: ...
    def start(self, labels: Indices) -> None: ...

class GroupedChain(MixtureChain):
    def __init__(self, *arguments: Any, statistics: Array, multiplicity: Indices) -> None: ...
    def start(self, labels: Indices) -> None: ...
