from cmix.kernels.mixture.components import Components
from cmix.kernels.mixture.weights import WeightPrior
from cmix.kernels.rejection import Imputer

class SplitMerge:
    def __init__(self, components: Components, weight_prior: WeightPrior, imputer: Imputer | None) -> None: ...
