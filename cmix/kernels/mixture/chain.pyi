from typing import Protocol, type_check_only

from cmix.description import Indices
from cmix.kernels.chain import Chain
from cmix.kernels.mixture.background import Background
from cmix.kernels.mixture.components import Components
from cmix.kernels.mixture.weights import WeightPrior
from cmix.kernels.rejection import Imputer
from cmix.kernels.selection_moves import SelectionMoves

COLUMNS: tuple[str, ...]

@type_check_only
class ChainSettings(Protocol):
    @property
    def warmup(self) -> int: ...
    @property
    def thin(self) -> int: ...
    @property
    def threshold(self) -> float: ...
    @property
    def n_rejected(self) -> int: ...
    @property
    def overrelax(self) -> bool: ...

class MixtureChain(Chain):
    components: Components
    weight_prior: WeightPrior
    def __init__(
        self,
        key: int,
        plan: ChainSettings,
        n: float,
        components: Components,
        weight_prior: WeightPrior,
        imputer: Imputer | None,
        selection: SelectionMoves | None,
        background: Background | None = None,
    ) -> None: ...
    def start(self, labels: Indices) -> None: ...
