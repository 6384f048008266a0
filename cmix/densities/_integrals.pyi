from cmix.constraints._selector import Selector
from cmix.data.cells import Ends, Flags
from cmix.description import Array, Indices
from cmix.families._family import CellSampler, DistributionFunction, Family, GaussianForm
from cmix.kernels.incomplete.rows import MeasuredRows

def log_interval_sums(
    distribution: DistributionFunction, theta: Array, log_weight: Array, offsets: Indices, lower: Array, upper: Array
) -> Array: ...
def log_slab_sums(gaussians: Array, log_weight: Array, offsets: Indices, slabs: Array, thin: bool) -> Array: ...
def weighted_points(
    sampler: CellSampler, theta: Array, counts: Indices, lower: Array, upper: Array, uniforms: Array
) -> tuple[Array, Array]: ...

class NoisyGaussianCells(CellSampler):
    def __init__(self, family: GaussianForm, n_covariates: int = 0) -> None: ...

class PartlyGaussianCells(NoisyGaussianCells):
    def __init__(self, gaussian: GaussianForm, normal: Flags, sampler: CellSampler) -> None: ...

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
        log_rival: Array | None = None,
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
        most_points: int,
        covariates: Array = ...,
    ) -> None: ...

class GaussianConditionals:
    def __init__(self, family: Family, known: list[int]) -> None: ...
    def complete(
        self, theta: Array, log_weight: Array, offsets: Indices, points: Array, noise: Array, starts: Indices
    ) -> tuple[Array, Array]: ...
