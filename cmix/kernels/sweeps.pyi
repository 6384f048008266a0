from typing import Any

from cmix.description import Array, Indices
from cmix.kernels.mixture_chain import MixtureChain
from cmix.kernels.split_merge import SplitMerge

class RowChain(MixtureChain):
    split_merge: SplitMerge
    def __init__(
        self,
        *arguments: Any,
        statistics: Array,
        order: Indices,
        boxes: Any,
        collapsed: bool,
        split_merge_rate: float,
    ) -> None: ...
    def start(self, labels: Indices) -> None: ...

class GroupedChain(MixtureChain):
    def __init__(self, *arguments: Any, statistics: Array, multiplicity: Indices) -> None: ...
    def start(self, labels: Indices) -> None: ...
