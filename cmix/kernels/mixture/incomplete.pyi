from cmix.description import State
from cmix.kernels.incomplete.counted import CountedRows
from cmix.kernels.incomplete.latent import LatentRows
from cmix.kernels.mixture.components import Components
from cmix.kernels.mixture.shards import Broadcast, Totals
from cmix.kernels.mixture.sweeps import BlockedChain
from cmix.kernels.rejection import Imputer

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
