from cmix.description import Parameter
from cmix.families._bell import Bell

class NormalKernel(Bell):
    def __init__(self, mean: Parameter, sd: Parameter, center: float, scale: float, rounding: float) -> None: ...
