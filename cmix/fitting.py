"""The arguments that every model's ``fit`` shares."""

from typing import Any

import numpy as np

from cmix.constraints.base import Constraint, leaves, unknown_names
from cmix.constraints.shapes import Simplex
from cmix.data.screening import check_range, check_volume, warn_of_ties
from cmix.description import whole_number
from cmix.errors import InputError
from cmix.families._family import Family
from cmix.families.base import ComponentFamily
from cmix.sampling.dataset import Dataset

_RESERVED = ("weight", "concentration", "discount", "n_clusters", "mass", "mass_error", "n_rejected", "threshold_bound")


def lengths(given: dict[str, int | None], defaults: tuple[int, int, int]) -> tuple[int, dict[str, Any]]:
    """The number of draws, and the settings ``warmup`` and ``thin``. No default depends on another length."""
    draws, warmup, thin = (
        default if given[name] is None else whole_number(name, given[name], least)
        for name, least, default in zip(("draws", "warmup", "thin"), (1, 0, 1), defaults, strict=True)
    )
    if warmup + draws * thin >= 2**53:
        raise InputError("warmup + draws * thin is more sweeps than could ever be made: ask for fewer")
    return draws, {"warmup": warmup, "thin": thin}


def rejection_settings(n: int, n_rejected: int | None, max_proposals: int | None) -> dict[str, int]:
    """``n_rejected`` as a count, or -1 where it is unknown, and the bound on a sweep's proposals."""
    count = -1 if n_rejected is None else whole_number("n_rejected", n_rejected, 0)
    default = max(5_000_000, 200 * n, 20 * count)
    return {
        "n_rejected": count,
        "max_proposals": default if max_proposals is None else whole_number("max_proposals", max_proposals, 1),
    }


def check_names(family: Family, constraint: Constraint | None) -> None:
    """Every unknown needs a name of its own among the draws."""
    names = [*_RESERVED, *family.shapes, *family.unpack_hyper(family.get_hyper()), *unknown_names(constraint)]
    if clash := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"two quantities would both be named {clash!r} in the draws: rename your own parameter")


def screen(data: Dataset, family: ComponentFamily, constraint: Constraint | None) -> None:
    """Refuse rows that have no density, and warn of those that the model does not describe."""
    check_range(data.X, data.summary)
    if family._learns_scale:
        check_volume(data.sample, data.summary)
    warn_of_ties(data.sample, data.summary, family.discrete)
