from cmix.constraints._selector import Selector
from cmix.description import Array

class BoxKernel(Selector):
    def __init__(self, lower: Array, upper: Array) -> None: ...

class BallKernel(Selector):
    def __init__(self, center: Array, radius: float) -> None: ...

class PolytopeKernel(Selector):
    def __init__(self, A: Array, b: Array) -> None: ...
