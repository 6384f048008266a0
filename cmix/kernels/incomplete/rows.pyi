from typing import Protocol, type_check_only

from cmix.constraints._selector import Selector
from cmix.data.cells import Ends, Flags
from cmix.description import Array, Indices, State
from cmix.families._family import Family, GaussianForm
from cmix.kernels.common import Imputer

class MeasuredRows:
    def __init__(self, family: GaussianForm, known: Flags, rounded: Flags, error: Array, root: Array) -> None: ...

REDRAW: int
SWAP: int
SHIFT: int
TURN: int

@type_check_only
class Copies(Protocol):
    @property
    def x(self) -> Array: ...
    @property
    def true_ends(self) -> Ends: ...
    @property
    def known(self) -> Flags: ...
    @property
    def moves(self) -> Indices: ...

class LatentRows:
    statistics: Array
    def __init__(self, family: Family, selector: Selector | None, copies: Copies) -> None: ...
    def get_state(self) -> State: ...
    def set_state(self, state: State) -> None: ...

class Tally: ...
class IntervalTotals: ...

class CountedRows:
    def __init__(self, family: Family, statistics: Array, bins: Ends, counts: Array) -> None: ...
    def get_state(self) -> State: ...
    def set_state(self, state: State, n_slots: int) -> None: ...

class WindowedImputer(Imputer):
    def __init__(
        self,
        family: Family,
        selector: Selector,
        max_proposals: float,
        keeps: bool,
        windows: Ends,
        root: Array,
        sizes: Array,
        invertible: bool,
    ) -> None: ...
