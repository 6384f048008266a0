from cmix.description import Array
from cmix.families._family import Family
from cmix.kernels.parametric.metropolis import MetropolisChain
from cmix.kernels.parametric.selected import SelectedSample
from cmix.kernels.selection_moves import SelectionMoves

class SelectionChain(MetropolisChain):
    proposes: bool
    def __init__(
        self,
        key: int,
        warmup: int,
        thin: int,
        sample: SelectedSample,
        calibration: SelectedSample | None,
        selection: SelectionMoves,
        whole: tuple[Family, Array] | None,
        exchanges: bool,
    ) -> None: ...
    def start_at(self, values: Array) -> bool: ...
