from cmix.constraints._selector import Selector
from cmix.data.cells import Ends, Flags
from cmix.description import Array, Indices
from cmix.families._family import CellSampler, GaussianForm
from cmix.kernels.incomplete.measured import MeasuredRows

class NoisyGaussianCells(CellSampler):
    def __init__(self, family: GaussianForm) -> None: ...

class Integrals:
    def over_draws(
        self,
        theta: Array,
        bias: Array,
        offsets: Indices,
        selection: Array,
        seeds: Indices,
        columns: Indices | None = None,
        shares: Array | None = None,
        points: Array | None = None,
    ) -> Array: ...

class MeasuredIntegrals(Integrals):
    def __init__(self, rows: MeasuredRows, values: Array, noisy: bool) -> None: ...

class CellIntegrals(Integrals):
    def __init__(
        self,
        sampler: CellSampler,
        selector: Selector | None,
        ends: Ends,
        error: Array,
        tested_from: int,
        sampled: Flags,
        uniforms: Array,
    ) -> None: ...
