from cmix.constraints._selector import Selector
from cmix.description import Array

class Grid:
    size: int
    def __init__(self, edges: Array, tolerance: Array) -> None: ...

class PolygonKernel(Selector):
    def __init__(self, grid: Grid) -> None: ...
