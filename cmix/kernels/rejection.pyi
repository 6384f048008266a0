from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from cmix.constraints._selector import Selector
from cmix.families._family import Family

class Imputer:
    keeps: bool
    def __init__(
        self, family: Family, selector: Selector, max_proposals: float, keeps: bool = False, largest_count: float = -1
    ) -> None: ...
    def get_state(self) -> dict[str, NDArray[Any]]: ...
    def set_state(self, state: Mapping[str, NDArray[Any]], n_slots: int) -> None: ...
