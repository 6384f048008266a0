"""How a mixture's rows and their labels are held. Each layout builds and starts its own chains."""

from cmix.data.dataset import Dataset
from cmix.layouts.base import Layout
from cmix.layouts.counts import CountLayout
from cmix.layouts.incomplete import IncompleteLayout, IncompleteShardLayout
from cmix.layouts.rows import RowLayout
from cmix.layouts.shards import ShardLayout
from cmix.planning.models import MixtureLike
from cmix.planning.plans import MixturePlan

__all__ = ["Layout", "lay_out"]
_LAYOUTS: dict[str, type[Layout]] = {
    "rows": RowLayout,
    "grouped": CountLayout,
    "shards": ShardLayout,
    "incomplete": IncompleteLayout,
    "incomplete shards": IncompleteShardLayout,
}


def lay_out(model: MixtureLike, data: Dataset, plan: MixturePlan) -> Layout:
    return _LAYOUTS[plan.layout](model, data, plan)
