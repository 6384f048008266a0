from numpy.typing import ArrayLike

from cmix.constraints._selector import Selector
from cmix.description import Array, Indices
from cmix.families._family import Family

class Normaliser:
    def __init__(self, family: Family, selector: Selector) -> None: ...
    def log_masses(self, theta: Array, parameters: ArrayLike, accepted: bool = True) -> tuple[Array, Array]: ...

class Quadrature(Normaliser):
    def __init__(self, family: Family, selector: Selector, accepted: ArrayLike = ()) -> None: ...

class MonteCarlo(Normaliser):
    def __init__(self, family: Family, selector: Selector, size: int, seed: int) -> None: ...

class Importance(Normaliser):
    def __init__(self, family: Family, selector: Selector, points: Array, log_ratio: Array) -> None: ...

def closed_form(family: Family, selector: Selector, parameters: ArrayLike) -> Normaliser | None: ...
def accepted_shares(
    family: Family,
    selector: Selector,
    theta: Array,
    counts: Indices,
    offsets: Indices,
    parameters: Array,
    seeds: Indices,
    stage: int,
    repeats: int,
) -> tuple[Array, Array]: ...
