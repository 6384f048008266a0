"""A short chain on a sample of plain points, whose components start a chain that could not find them itself."""

from dataclasses import replace

import numpy as np

from cmix.constraints.base import unknown_names
from cmix.data.dataset import Dataset
from cmix.data.rows import LocalRows
from cmix.description import Array, State
from cmix.layouts.base import Layout
from cmix.layouts.rows import RowLayout
from cmix.running.cancellation import checkpoint

#: What is the pilot's own: its labels, rejections and count of sweeps.
_OWN = ("labels", "keeps", "kept_slot", "kept_x", "n_sweeps")


def pilot_state(layout: Layout, sample: Array, sweeps: int, key: int) -> State:
    """The components, their priors and the selection, after some sweeps in which split-merge moves are affordable."""
    summary, plan = layout.data.summary, layout.plan
    # An unknown selection must accept every row.
    if not unknown_names(layout.constraint):
        sample = sample[:: -(-len(sample) * layout.family().n_statistics // 1_000_000)]
    n_rejected = plan.n_rejected if plan.n_rejected < 0 else -(-plan.n_rejected * len(sample) // summary.n)
    data = Dataset(LocalRows(sample), replace(summary, n=len(sample)), sample, None)
    rows = RowLayout(layout.model, data, replace(plan, warmup=sweeps + 1, n_rejected=n_rejected))
    vars(rows)["constraint"] = layout.constraint
    pilot = rows.build(key + 1)
    rows.start(pilot, key)
    while pilot.n_sweeps < sweeps:
        checkpoint()
        pilot.advance(sweeps, 0.1)
    state = {name: values for name, values in pilot.get_state().items() if name not in _OWN}
    return state | {"rejected": np.zeros_like(state["rejected"])}
