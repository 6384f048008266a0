from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cmix.description import Array

BOX_ROWS: int
MAX_BOXED_DIMENSION: int

class Boxes(NamedTuple):
    frames: Array
    offsets: NDArray[np.float32]
    excess: Array

class Labeller:
    def __init__(self, relaxes: bool, boxes: Boxes | None, has_background: bool = False) -> None: ...
