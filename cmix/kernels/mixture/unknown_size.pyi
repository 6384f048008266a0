from cmix.description import Array, Parameter
from cmix.kernels.mixture.weights import WeightPrior

class UnknownSizeWeights(WeightPrior):
    def __init__(self, concentration: Parameter, log_prior: Array) -> None: ...
