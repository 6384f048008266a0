from cmix.description import Array, Indices
from cmix.kernels.mixture.chain import MixtureChain
from cmix.kernels.mixture.labels import Boxes

class RowChain(MixtureChain):
    screens: bool
    def __init__(
        self, *arguments: object, statistics: Array, order: Indices, boxes: Boxes | None, log_base: Array | None = None
    ) -> None: ...

class BlockedChain(RowChain): ...
class RestaurantChain(RowChain): ...

class GroupedChain(MixtureChain):
    def __init__(self, *arguments: object, statistics: Array, multiplicity: Indices) -> None: ...
