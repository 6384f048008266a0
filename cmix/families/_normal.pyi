from cmix.description import Parameter
from cmix.families._gaussian_likelihood import GaussianLikelihood

class NormalKernel(GaussianLikelihood):
    def __init__(self, mean: Parameter, sd: Parameter, center: float, scale: float, rounding: float) -> None: ...
