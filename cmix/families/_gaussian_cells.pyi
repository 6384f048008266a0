from cmix.description import Array
from cmix.families._family import CellSampler

class GaussianCells(CellSampler):
    def __init__(self, center: Array, scale: Array) -> None: ...
