from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple, Protocol, type_check_only

import numpy as np

from cmix.description import Array, Indices, Parameter, State
from cmix.families._family import Family
from cmix.kernels.common import Chain, Imputer, SelectionMoves
from cmix.kernels.incomplete.rows import CountedRows, LatentRows

class WeightPrior:
    concentration: float
    discount: float
    n_fixed: int
    def __init__(self, concentration: Parameter, discount: Parameter = 0.0, n_fixed: int = 0) -> None: ...
    def get_state(self) -> Array: ...
    def set_state(self, state: Array) -> None: ...

class DirichletWeights(WeightPrior): ...

class TruncatedSticks(WeightPrior):
    def __init__(self, concentration: Parameter, n_fixed: int) -> None: ...

class UnknownSizeWeights(WeightPrior):
    def __init__(self, concentration: Parameter, log_prior: Array) -> None: ...

class Components:
    def __init__(self, family: Family, per_component: bool) -> None: ...
    def adopt(self, theta: Array, active: Indices) -> None: ...

class Weights:
    def __init__(self, prior: WeightPrior) -> None: ...

class GroupWeights(Weights):
    def __init__(self, prior: WeightPrior, concentration: Parameter, sizes: Array) -> None: ...

BOX_ROWS: int
MAX_BOXED_DIMENSION: int
MOST_BUNDLED: int

class Boxes(NamedTuple):
    frames: Array
    excess: Array

class LabelledRows:
    def __init__(
        self,
        family: Family,
        points: Array,
        order: Indices,
        statistics: Array | None = None,
        boxes: Boxes | None = None,
        latent: LatentRows | None = None,
    ) -> None: ...

class Labeller:
    def __init__(self, components: Components, relaxes: bool, has_background: bool) -> None: ...

class Background:
    share: float
    def __init__(self, family: Family, share: Parameter, log_volume: float) -> None: ...

class Broadcast(NamedTuple):
    key: int
    sweep: int
    theta: Array
    active: Indices
    weights: Array
    selection: Array
    threshold: float
    background: float

class Report(NamedTuple):
    group: int
    n: float
    totals: State
    cut_short: float

class Block:
    def __init__(
        self,
        labeller: Labeller,
        background: Background | None,
        rows: LabelledRows,
        counted: CountedRows | None,
        imputer: Imputer | None,
        *,
        group: int,
        n: float,
        n_rejected: float,
        accepted: Array | None,
    ) -> None: ...
    def get_state(self) -> State: ...
    def set_state(self, state: State) -> None: ...
    def sweep_apart(self, mixture: Broadcast, shard: int) -> Report: ...

class LoneBlock(Block):
    def allow(self, weights: Weights, *, exchanges: bool, seats: bool, split_merge_rate: float) -> None: ...
    def collapse(self, rate: float, stratum: Indices, *, deepens: bool) -> None: ...
    def walk_slopes(self) -> None: ...

def draw_fields(n_selection: int, has_background: bool, has_groups: bool, n_hyper: int) -> np.dtype[np.void]: ...
def atom_fields(n_parameters: int, n_groups: int) -> np.dtype[np.void]: ...

class Opening(IntEnum):
    NO_COMPONENTS = 0
    COARSE_LEVEL = 1
    FINE_LEVEL = 2
    ALL_COMPONENTS = 3

@type_check_only
class ChainSettings(Protocol):
    @property
    def warmup(self) -> int: ...
    @property
    def thin(self) -> int: ...
    @property
    def threshold(self) -> float: ...
    @property
    def n_rejected(self) -> int: ...
    @property
    def overrelax(self) -> bool: ...

class Coordinator(Chain):
    blocks: tuple[Block, ...]
    def __init__(
        self,
        key: int,
        plan: ChainSettings,
        n: float,
        components: Components,
        weights: Weights,
        selection: SelectionMoves,
        background: Background | None,
        blocks: tuple[Block, ...],
        opening: Opening,
    ) -> None: ...
    def start(self, observed: Array) -> None: ...
    def broadcast(self) -> Broadcast: ...
    def conclude(self, reports: Sequence[Report]) -> None: ...
