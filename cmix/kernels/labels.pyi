import numpy as np
from numpy.typing import NDArray

from cmix.description import Array

BOX_ROWS: int
MAX_BOXED_DIMENSION: int

class Labeller:
    def __init__(self, relaxes: bool, boxes: tuple[Array, NDArray[np.float32], Array] | None) -> None: ...
