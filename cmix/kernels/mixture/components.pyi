from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from cmix.families._family import Family

class Components:
    n_slots: int
    def __init__(self, family: Family, per_component: bool) -> None: ...
    def get_state(self) -> dict[str, NDArray[Any]]: ...
    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None: ...
