from numpy.typing import ArrayLike

from cmix.description import Array

AVAILABLE: tuple[str, ...]
SELECTED: str

def select(name: str) -> None: ...
def sigmoid(x: ArrayLike, logistic: bool) -> tuple[Array, float]: ...
