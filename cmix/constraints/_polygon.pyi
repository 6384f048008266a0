from cmix.constraints._selector import Selector
from cmix.description import Array, Indices

class Grid:
    size: int
    def __init__(self, edges: Array, tolerance: Array) -> None: ...

class PolygonKernel(Selector):
    def __init__(self, grid: Grid) -> None: ...

class GaussianMasses:
    def __init__(self, grid: Grid) -> None: ...
    def of(
        self, center: Array, scale: Array, theta: Array, weight: Array, offsets: Indices, seeds: Indices, points: float
    ) -> tuple[Array, Array]: ...
