"""ArviZ's container: an InferenceData before version 1, and a DataTree from then on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cmix.data.cells import Cells
from cmix.data.groups import Labelling
from cmix.description import Array
from cmix.errors import import_extra
from cmix.families.base import ComponentFamily
from cmix.families.wrappers import Independent, Transformed

#: The sampler's own records.
_STATISTICS = ("n_rejected", "mass_error", "threshold_bound", "total_log_likelihood")
#: Draws that differ by less than this share of their size differ only by rounding.
_ROUNDING = 1e-12


class Variable(NamedTuple):
    dims: tuple[str, ...]
    values: NDArray[Any]


Variables = Mapping[str, Variable]
NOTHING: Variables = {}


@dataclass(frozen=True)
class Export:
    """What a posterior hands to ArviZ. A dimension that ``labels`` leaves out is numbered."""

    draws: Variables
    observed_data: Variables
    log_likelihood: Variables
    constant_data: Variables = field(default_factory=dict)
    labels: Mapping[str, Sequence[Any]] = field(default_factory=dict)


def named_draws(
    draws: Mapping[str, NDArray[Any]], leading: Callable[[str], tuple[str, ...]], family: ComponentFamily, dim: int
) -> Variables:
    """The draws with a name for each axis. After the ``leading`` ones, an axis runs over the columns or is its own."""
    variables = {}
    for name, values in draws.items():
        trailing = values.shape[len(leading(name)) :]
        if trailing in ((dim,), (dim, dim)) and not _splits_columns(family):
            dims = ["column", "column_2"][: len(trailing)]
        else:
            dims = [f"{name}_{i}" for i in range(len(trailing))]
        variables[name] = Variable((*leading(name), *dims), values)
    return variables


def _splits_columns(family: ComponentFamily) -> bool:
    """Whether each parameter describes only some of the columns."""
    if isinstance(family, Transformed):
        return _splits_columns(family.family)
    return isinstance(family, Independent) and (len(family.families) > 1 or _splits_columns(family.families[0]))


def column_labels(names: Sequence[str] | None) -> Mapping[str, Sequence[str]]:
    return {"column": names, "column_2": names} if names and len(set(names)) == len(names) else {}


def observed_points(points: NDArray[Any]) -> dict[str, Variable]:
    return {"x": Variable(("observation", "column")[: points.ndim], points)}


def observed_cells(cells: Cells) -> Variables:
    parts = {"lower": cells.lower, "upper": cells.upper}
    if cells.has_errors:
        parts["sd"] = np.sqrt(cells.variance)
    if cells.has_windows:
        parts |= {"window_lower": cells.opens, "window_upper": cells.closes}
    if cells.dim == 1:
        variables = {name: Variable(("row",), part[:, 0]) for name, part in parts.items()}
    else:
        variables = {name: Variable(("row", "column"), part) for name, part in parts.items()}
    return variables | {"count": Variable(("row",), cells.counts.astype(np.int64))}


def with_groups(export: Export, groups: Labelling, cells: Cells | None) -> Export:
    """The groups become a coordinate, and each row's is given as its position there."""
    of_rows = Variable(("observation" if cells is None else "row",), groups.codes)
    # An array would turn numbers beside text into text, which netCDF needs anyway.
    labels = {**export.labels, "group": np.array(groups.labels).tolist()}
    return replace(export, constant_data={**export.constant_data, "group_index": of_rows}, labels=labels)


def with_covariates(export: Export, names: Sequence[str], cells: Cells) -> Export:
    """The covariates become a coordinate of the slopes, and their values constant data."""
    draws = dict(export.draws)
    if "slopes" in draws:
        draws["slopes"] = draws["slopes"]._replace(dims=(*draws["slopes"].dims[:-1], "covariate"))
    constants = {**export.constant_data, "covariates": Variable(("row", "covariate"), cells.covariates)}
    return replace(export, draws=draws, constant_data=constants, labels={**export.labels, "covariate": names})


def pointwise_likelihood(name: str, values: Array) -> Variables:
    """Log likelihoods as (chain, draw, observation), of which those that say nothing are made exactly 0.

    ArviZ would fit a Pareto tail to the rounding noise of such a row, and get NaN.
    """
    values[..., np.abs(values).max(axis=(0, 1)) < _ROUNDING] = 0
    return {name: Variable(("chain", "draw", "observation"), values)}


def _with_a_tail(likelihood: Variable) -> Variable:
    """From version 1, ``az.loo`` refuses a row that is the same in every draw, so such a row is spread by 1e-10."""
    values = likelihood.values
    if not (constant := (values == values[:1, :1]).all(axis=(0, 1))).any():
        return likelihood
    spread = np.linspace(-1e-10, 0, values.shape[0] * values.shape[1]).reshape(*values.shape[:2], 1)
    return likelihood._replace(values=values + spread * constant)


def _is_constant(values: NDArray[Any]) -> bool:
    return values.shape[:2] != (1, 1) and np.allclose(values, values[:1, :1], rtol=_ROUNDING, atol=0)


def _without_slashes(names: Sequence[str]) -> dict[str, str]:
    """A new name for each that has a slash, which netCDF and a DataTree take for a path."""
    renamed: dict[str, str] = {}
    for name in names:
        if "/" in name:
            plain = name.replace("/", "_")
            while plain in names or plain in renamed.values():
                plain += "_"
            renamed[name] = plain
    return renamed


def to_arviz(export: Export, model: str) -> Any:
    arviz, xarray = import_extra("arviz", "arviz"), import_extra("xarray", "arviz")
    is_tree, likelihood = int(arviz.__version__.partition(".")[0]) >= 1, export.log_likelihood
    if is_tree:
        likelihood = {name: _with_a_tail(variable) for name, variable in likelihood.items()}
    # ArviZ cannot diagnose or smooth a constant.
    aside = {name: draw for name, draw in export.draws.items() if name in _STATISTICS or _is_constant(draw.values)}
    sections = {
        "posterior": {name: draw for name, draw in export.draws.items() if name not in aside},
        "sample_stats": aside,
        "observed_data": export.observed_data,
        "constant_data": export.constant_data,
        "log_likelihood": likelihood,
    }
    datasets = {}
    for section, variables in sections.items():
        if variables:
            dataset = xarray.Dataset({name: (dims, np.array(values)) for name, (dims, values) in variables.items()})
            coords = {dim: list(export.labels.get(dim, range(size))) for dim, size in dataset.sizes.items()}
            dataset = dataset.assign_coords(coords).rename(_without_slashes([*variables, *coords]))
            datasets[section] = dataset.assign_attrs(inference_library="cmix", model=model)
    return xarray.DataTree.from_dict(datasets) if is_tree else arviz.InferenceData(**datasets)
