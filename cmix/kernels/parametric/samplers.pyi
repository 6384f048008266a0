from collections.abc import Callable

from numpy.typing import ArrayLike

from cmix.constraints._selector import Selector
from cmix.data.cells import Ends
from cmix.description import Array, Indices
from cmix.families._family import Family
from cmix.kernels.common import Chain, Imputer, SelectionMoves
from cmix.kernels.incomplete.rows import CountedRows, LatentRows
from cmix.numerics.priors import Scalars

class Normaliser:
    def __init__(self, family: Family, selector: Selector) -> None: ...
    def log_masses(self, theta: Array, parameters: ArrayLike, accepted: bool = True) -> tuple[Array, Array]: ...

class Quadrature(Normaliser):
    def __init__(self, family: Family, selector: Selector, accepted: ArrayLike = ()) -> None: ...

class MonteCarlo(Normaliser):
    def __init__(self, family: Family, selector: Selector, size: int, seed: int) -> None: ...

class Importance(Normaliser):
    def __init__(self, family: Family, selector: Selector, points: Array, log_ratio: Array) -> None: ...

def closed_form(family: Family, selector: Selector, parameters: ArrayLike) -> Normaliser | None: ...
def accepted_shares(
    family: Family,
    selector: Selector,
    theta: Array,
    counts: Indices,
    offsets: Indices,
    parameters: Array,
    seeds: Indices,
    stage: int,
    repeats: int,
) -> tuple[Array, Array]: ...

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

class MetropolisChain(Chain):
    n_free: int
    steps: int
    tempers: bool
    def __init__(self, key: int, warmup: int, thin: int, row_size: int, n_free: int) -> None: ...
    def take_history(self) -> Array: ...
    def get_proposal(self) -> tuple[Array, Array, Array]: ...
    def set_proposal(self, weight: Array, center: Array, factor: Array) -> None: ...
    def move_to(self, u: Array) -> None: ...
    def population(self, size: int, stage: int, points: Array | None = None) -> Array: ...
    def evolve(self, rows: Array, power: float, stage: int) -> None: ...

class SelectionChain(MetropolisChain):
    proposes: bool
    def __init__(
        self,
        key: int,
        warmup: int,
        thin: int,
        sample: SelectedSample,
        calibration: SelectedSample | None,
        selection: SelectionMoves,
        whole: tuple[Family, Array] | None,
        exchanges: bool,
    ) -> None: ...
    def start_at(self, values: Array) -> bool: ...

class OutlierChain(MetropolisChain):
    def __init__(
        self,
        key: int,
        warmup: int,
        thin: int,
        scalars: Scalars,
        curve: Callable[[Array], Array] | None,
        x: Array,
        y: Array,
        yerr: Array,
        has_scatter: bool,
    ) -> None: ...
    def to_free(self, values: Array) -> Array: ...
