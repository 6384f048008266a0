from cmix.constraints._selector import Selector
from cmix.description import Array

class ThresholdKernel(Selector):
    def __init__(self, direction: Array) -> None: ...

class SigmoidKernel(Selector):
    def __init__(self, direction: Array, logistic: bool) -> None: ...
