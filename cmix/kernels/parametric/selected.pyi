from cmix.constraints._selector import Selector
from cmix.data.cells import Ends
from cmix.description import Array
from cmix.families._family import Family
from cmix.kernels.incomplete.counted import CountedRows
from cmix.kernels.incomplete.latent import LatentRows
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
    def hold(self, latent: LatentRows, counted: CountedRows | None, n: int) -> None: ...

class WindowedMass(Normaliser):
    def __init__(self, family: Family, selector: Selector, windows: Ends, sizes: Array) -> None: ...
