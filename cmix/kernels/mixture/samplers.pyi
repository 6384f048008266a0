from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, type_check_only

import numpy as np
from numpy.typing import NDArray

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
    n_slots: int
    def __init__(self, family: Family, per_component: bool) -> None: ...
    def get_state(self) -> dict[str, NDArray[Any]]: ...
    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None: ...

BACKGROUND_LABEL: int

class Background:
    share: float
    def __init__(self, share: Parameter, log_volume: float) -> None: ...
    def get_state(self) -> State: ...
    def set_state(self, state: State) -> None: ...

class ComponentExchange:
    def __init__(self, components: Components, imputer: Imputer) -> None: ...

BOX_ROWS: int
MAX_BOXED_DIMENSION: int

class Boxes(NamedTuple):
    frames: Array
    offsets: NDArray[np.float32]
    excess: Array

class Labeller:
    def __init__(self, relaxes: bool, boxes: Boxes | None, has_background: bool = False) -> None: ...

class Restaurant:
    def __init__(self, components: Components, weight_prior: WeightPrior) -> None: ...

class SplitMerge:
    def __init__(self, components: Components, weight_prior: WeightPrior, imputer: Imputer | None) -> None: ...

COLUMNS: tuple[str, ...]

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

class MixtureChain(Chain):
    components: Components
    weight_prior: WeightPrior
    def __init__(
        self,
        key: int,
        plan: ChainSettings,
        n: float,
        components: Components,
        weight_prior: WeightPrior,
        imputer: Imputer | None,
        selection: SelectionMoves | None,
        background: Background | None = None,
    ) -> None: ...
    def start(self, labels: Indices) -> None: ...

class RowChain(MixtureChain):
    screens: bool
    def __init__(
        self, *arguments: object, statistics: Array, order: Indices, boxes: Boxes | None, log_base: Array | None = None
    ) -> None: ...

class BlockedChain(RowChain): ...
class RestaurantChain(RowChain): ...

class GroupedChain(MixtureChain):
    def __init__(self, *arguments: object, statistics: Array, multiplicity: Indices) -> None: ...

class Broadcast(NamedTuple):
    key: int
    sweep: int
    n_kept: int
    threshold: float
    theta: Array
    active_weight: Array
    selection: Array
    background: float

class Totals(NamedTuple):
    observed: Array
    rejected: Array
    n_observed: Array
    n_cut_short: float

class Coordinator(MixtureChain):
    def broadcast(self) -> Broadcast: ...
    def conclude(self, totals: Totals) -> None: ...

class ShardSweeper:
    def __init__(
        self, components: Components, imputer: Imputer | None, background: Background | None = None
    ) -> None: ...
    def sweep(
        self, mixture: Broadcast, shard: int, rows: Array, labels: NDArray[np.int32], kept: float, n_rejected: float
    ) -> Totals: ...

class IncompleteChain(BlockedChain):
    def __init__(self, *parts: object, latent: LatentRows, counted: CountedRows | None, walks: bool) -> None: ...
    def start_from(self, pilot: State) -> None: ...

def sweep_shard(
    mixture: Broadcast,
    shard: int,
    components: Components,
    imputer: Imputer | None,
    latent: LatentRows,
    counted: CountedRows | None,
    state: State,
    n: float,
    kept: float,
    n_rejected: float,
) -> tuple[Totals, State]: ...
