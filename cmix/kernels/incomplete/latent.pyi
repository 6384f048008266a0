from typing import Protocol, type_check_only

from cmix.constraints._selector import Selector
from cmix.data.cells import Ends, Flags
from cmix.description import Array, Indices, State
from cmix.families._family import Family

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
