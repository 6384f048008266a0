"""Whether a mixture's sweeps make the collapsed moves, and how many."""

from typing import NamedTuple

import numpy as np

from cmix.families._family import Family
from cmix.planning.incomplete import Windows
from cmix.planning.models import MixtureLike, carries_rejections, has_background

#: What a collapsed step spends on a value, and the rest of a sweep on a labelled row and on a window, where each
#: spends 1 on a bin.
_VALUE_IN_A_STEP, _LABELLED_IN_A_SWEEP, _WINDOW_IN_A_SWEEP = 0.15, 0.002, 0.04
#: A sweep makes one step, if that takes no longer than the rest of it and so many bins more: about a millisecond.
_SPARE_BINS = 250
#: What a step costs however small its table, in bins of the rest of a sweep.
LEAST_STEP = 10


class Terms(NamedTuple):
    """How many of each kind a likelihood has."""

    labelled: int
    counted_values: int
    bins: int
    windows: int


def collapses(model: MixtureLike, family: Family, windows: Windows, binned: bool, exact: bool) -> bool:
    """Whether bins or windows hide much from a lone block, and its likelihood has a closed form.

    ``exact`` says that every rejection is imputed, and that their number is unknown. An exact move has no place in a
    chain whose threshold makes it approximate.
    """
    if not (windows.invertible and (binned or windows.differ)) or has_background(model) or carries_rejections(model):
        return False
    if family.distribution_function() is None or family.coordinates() is None:
        return False
    return exact or (model.constraint is None and not windows.differ)


def imputes_exactly(threshold: float, n_rejected: int) -> bool:
    return threshold == np.inf and n_rejected < 0


def steps_a_sweep(terms: Terms) -> float:
    sweep = terms.bins + _WINDOW_IN_A_SWEEP * terms.windows + _LABELLED_IN_A_SWEEP * terms.labelled
    step = terms.bins + terms.windows + _VALUE_IN_A_STEP * (terms.labelled + terms.counted_values)
    return min((sweep + _SPARE_BINS) / step, 1)
