from cmix.description import Array
from cmix.kernels.parametric.normaliser import Normaliser
from cmix.kernels.rejection import Imputer

class SelectedSample:
    def __init__(
        self,
        normaliser: Normaliser,
        imputer: Imputer | None,
        X: Array,
        theta: Array,
        n_rejected: float,
        least_mass: float,
    ) -> None: ...
