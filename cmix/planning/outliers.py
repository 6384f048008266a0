"""The plan of an outlier model."""

from cmix.description import whole_number
from cmix.planning.arguments import Lengths
from cmix.planning.models import OutlierLike
from cmix.planning.plans import OutlierPlan
from cmix.resources import check_memory


def plan_outliers(model: OutlierLike, lengths: Lengths, chains: int) -> OutlierPlan:
    draws, warmup, thin = lengths.resolve((2000, 600, 1))
    size = 4 * whole_number("chains", chains, 1) * draws * (len(model.priors or ()) + 6)
    check_memory(size, f"{draws:,} draws a chain", "ask for fewer")
    return OutlierPlan(warmup=warmup, thin=thin, draws=draws, x_fence=15.0)
