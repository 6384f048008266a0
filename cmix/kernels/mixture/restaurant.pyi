from cmix.kernels.mixture.components import Components
from cmix.kernels.mixture.weights import WeightPrior

class Restaurant:
    def __init__(self, components: Components, weight_prior: WeightPrior) -> None: ...
