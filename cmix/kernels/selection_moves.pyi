from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from cmix.constraints._selector import Selector
from cmix.description import Array
from cmix.numerics.priors import Scalars

class SelectionMoves:
    def __init__(self, selector: Selector, scalars: Scalars, accepted: Array) -> None: ...
    def get_state(self) -> dict[str, NDArray[Any]]: ...
    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None: ...
