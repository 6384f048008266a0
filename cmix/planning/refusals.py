"""Every combination of a model, its rows and the arguments of ``fit`` that is refused, each with its reason."""

import numpy as np

from cmix.constraints.base import Constraint, unknown_names
from cmix.data.cells import Cells
from cmix.data.dataset import Dataset
from cmix.errors import InputError
from cmix.families._family import Family
from cmix.families.base import ComponentFamily
from cmix.planning.incomplete import simulated_copies, windows_of
from cmix.planning.models import MixtureLike, has_background

#: With more, even the shortest default fit would take days.
_MOST_SIMULATED = 1e8


def check_errors(cells: Cells, family: ComponentFamily) -> None:
    """A Gaussian error has no meaning on a whole number or on an angle."""
    columns = family._columns(cells.dim)
    if (cells.noisy.any(axis=0) & (columns.whole | columns.periodic)).any():
        raise InputError(
            f"Gaussian errors need real numbers, and {family!r} describes whole numbers or angles there: give those "
            "cells an sd of 0, or give each as an interval"
        )


def check_rows(cells: Cells | None, family: ComponentFamily, constraint: Constraint | None, counted: bool) -> None:
    """What no model can do. ``counted`` says that the number of rejections was recorded."""
    if cells is not None:
        check_errors(cells, family)
    if counted and windows_of(cells, constraint).differ:
        raise InputError(
            "n_rejected does not say which window, error or covariates each rejected event had, so it cannot be used "
            "with windows, selected_on='measured' or covariates: leave it out"
        )


def check_one_sample(groups: object, covariates: object) -> None:
    """A selection model's samplers divide by one mass, and each group or row of covariates has its own."""
    if groups is not None or covariates is not None:
        raise InputError(
            "a SelectionModel is one distribution for all the rows, so it takes no groups or covariates: pass them to "
            "Mixture(family, selection).fit. With weights=Dirichlet(1) that has one component"
        )


def check_mixture(
    model: MixtureLike, data: Dataset, kernel: Family, sampler: str, threshold: float, counted: bool
) -> None:
    check_rows(data.cells, model.family, model.constraint, counted)
    if threshold == 0 and (unknown_names(model.constraint) or counted):
        raise InputError("threshold=0 ignores the selection, so it cannot learn it or use n_rejected: raise it")
    if counted:
        _check_one_population(model, data)
    if sampler == "crp":
        _check_restaurant(model, data, kernel)
    if data.split_by_user and unknown_names(model.constraint):
        raise InputError(
            "an unknown selection needs every row at once, so it cannot be sharded: give the selection's "
            "parameters as numbers, or fit a NumPy array without shard_size"
        )
    if data.cells is not None:
        _check_cells(model, data.cells)


def _check_one_population(model: MixtureLike, data: Dataset) -> None:
    if model.constraint is None:
        raise InputError("n_rejected needs a constraint that did the rejecting: add one, or leave n_rejected out")
    if data.groups is not None:
        raise InputError("n_rejected does not say which group each rejected event was from: leave it out")
    if model.truncate == "components":
        raise InputError("n_rejected counts the rejections of one population: use truncate='mixture' with it")
    if has_background(model):
        raise InputError(
            "n_rejected counts the rejections of one population, and a background is a second: leave one out"
        )


def _check_restaurant(model: MixtureLike, data: Dataset, kernel: Family) -> None:
    cure = "use sampler='stick-breaking'"
    if data.groups is not None:
        raise InputError(f"the CRP has one set of tables, and groups have weights of their own: {cure}")
    if data.split_by_user:
        raise InputError(f"the CRP seats one row at a time, so it cannot be sharded: {cure}")
    if getattr(model.weights, "max_components", None) is not None:
        raise InputError(f"the CRP has no cap on clusters: drop max_components, or {cure}")
    if not kernel.conjugate:
        raise InputError(
            f"the CRP needs a conjugate family with a marginal likelihood (log_marginal), and {model.family!r} "
            f"has none: {cure}"
        )


def _check_cells(model: MixtureLike, cells: Cells) -> None:
    if (n := simulated_copies(cells, model.constraint)) > max(_MOST_SIMULATED, len(cells)):
        raise InputError(
            f"the rejections of {n:,.0f} copies would be simulated one by one in every sweep, because only an interval "
            "in one dimension gives them a closed form: fit a random part of the copies, as numpy's "
            "rng.binomial(counts, share) gives, or use a SelectionModel"
        )
    if cells.has_covariates and (unknown := unknown_names(model.constraint)):
        raise InputError(
            f"with covariates the selection must be known, but {', '.join(unknown)} has a prior: give it a number, "
            "which a SelectionModel can learn from a calibration sample"
        )
    if cells.has_windows and model.truncate == "components":
        raise InputError(
            "truncate='components' makes the weights shares of what is seen, and those differ from window to window: "
            "use truncate='mixture'"
        )
    if cells.has_windows and has_background(model):
        raise InputError(
            "a background is a share of what is seen, and that differs from window to window: leave it out, and a "
            "wide component will take its place"
        )
    columns = model.family._columns(cells.dim)
    bounded = np.isfinite(columns.lower) | np.isfinite(columns.upper)
    if has_background(model) and cells.on_measured and (cells.noisy.any(axis=0) & bounded).any():
        raise InputError(
            f"under selected_on='measured' a background's true values may lie anywhere, which {model.family!r} does "
            "not allow: leave the background out, or use a family without bounds"
        )
