"""A lone block whose likelihood has a closed form: its collapsed steps, and the stages by which its chain starts.

Great counts hold a chain among about as many components as it began with, even where few explain the bins far better.
So a chain meets its counts by degrees, under a low concentration, and gains only the components that they need.
"""

from dataclasses import replace

import numpy as np

from cmix.data.dataset import Dataset
from cmix.description import is_prior
from cmix.families._family import Family
from cmix.layouts.arrangement import Arrangement
from cmix.numerics.summaries import evenly
from cmix.planning.collapsing import Terms, collapses, imputes_exactly, steps_a_sweep
from cmix.planning.incomplete import Windows
from cmix.planning.models import MixtureLike, PlainMixture
from cmix.planning.plans import MixturePlan
from cmix.weights import DirichletProcess

#: The first stage has at least so many copies, and each has this many times those of the one before.
_FIRST_COPIES, _GROWTH = 200, 4
STAGE_SWEEPS = 100
#: The quantile of its prior at which the stages hold a concentration.
_LOW = 0.05


def collapsed_rate(model: MixtureLike, plan: MixturePlan, arrangement: Arrangement, family: Family) -> float:
    """The collapsed steps in a sweep, which may be none."""
    strata, n_bins = arrangement.strata, arrangement.n_bins
    if strata is None:
        return 0.0
    windows, exact = Windows(strata.differ, strata.invertible), imputes_exactly(plan.threshold, plan.n_rejected)
    if not collapses(model, family, windows, n_bins > 0, exact):
        return 0.0
    return steps_a_sweep(Terms(len(strata.of_row), len(strata.of_counted) - n_bins, n_bins, len(strata.sizes)))


def fewer_copies(data: Dataset, rng: np.random.Generator) -> Dataset | None:
    """The rows of the stage before, if there is one."""
    if data.cells is None or data.summary.n < _GROWTH * _FIRST_COPIES:
        return None
    # The fractions of copies are carried from row to row, so the total is right whatever the counts.
    counts = np.diff(np.floor(data.cells.counts.cumsum() / _GROWTH + rng.random()), prepend=0)
    n = int(counts.sum())
    sample = data.sample[evenly(len(data.sample), n)]
    return replace(data, cells=replace(data.cells, counts=counts), summary=replace(data.summary, n=n), sample=sample)


def sparing(model: MixtureLike) -> MixtureLike:
    """The model of the stages."""
    weights = model.weights
    if not (isinstance(weights, DirichletProcess) and is_prior(concentration := weights._concentration())):
        return model
    weights = DirichletProcess(float(concentration.ppf(_LOW)), weights.max_components)
    return replace(PlainMixture.like(model, model.constraint), weights=weights)
