from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from cmix.kernels.chain import Chain
from cmix.kernels.components import Components
from cmix.kernels.rejection import Imputer
from cmix.kernels.selection_moves import SelectionMoves
from cmix.kernels.urns import Urn

COLUMNS: tuple[str, ...]

class MixtureChain(Chain):
    components: Components
    urn: Urn
    def __init__(
        self,
        key: int,
        warmup: int,
        thin: int,
        components: Components,
        urn: Urn,
        imputer: Imputer | None,
        selection: SelectionMoves | None,
        n: float,
        threshold: float,
        n_rejected: float,
        relaxes: bool,
    ) -> None: ...
    def get_state(self) -> dict[str, NDArray[Any]]: ...
    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None: ...
