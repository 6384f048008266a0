"""Models and data as JSON values plus numbered arrays. Decoding builds only whitelisted things."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import stats

from cmix.callbacks import function_name
from cmix.constraints.boundaries import from_vertices
from cmix.data.cells import Cells
from cmix.data.covariates import Coding, Term
from cmix.data.dataset import Dataset
from cmix.data.grids import Grid
from cmix.data.groups import Groups, Labelling
from cmix.data.lines import CovariateSummary
from cmix.data.measurements import Measurements
from cmix.data.rows import AbsentRows, LocalRows, Rows
from cmix.data.schema import Schema
from cmix.data.summary import DataSummary
from cmix.data.ties import Heap
from cmix.description import BUILT_IN, Array, Description, frozen_arguments, is_frozen, is_multivariate, is_prior
from cmix.distributions import as_frozen, whole_as_int
from cmix.families.frozen import log_density

_RECORDS = {
    cls.__name__: cls
    for cls in (
        *(AbsentRows, Cells, Dataset, DataSummary, Grid, Groups, Heap, Labelling, LocalRows, Measurements, Schema),
        *(Coding, CovariateSummary, Term),
    )
}
_MULTIVARIATE = {"multivariate_normal": ("mean", "cov"), "wishart": ("df", "scale")}


class Encoder:
    """Collects the arrays, and the parts that are a user's own code and so cannot be stored."""

    def __init__(self) -> None:
        self.arrays: list[NDArray[Any]] = []
        self.places: dict[int, int] = {}
        self.own: list[Any] = []

    def __call__(self, value: Any) -> Any:
        value = as_frozen(value)
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, Rows) and value.at_hand is None:
            value = AbsentRows(*value.shape)
        if isinstance(value, np.ndarray):
            if id(value) not in self.places:
                self.places[id(value)] = len(self.arrays)
                self.arrays.append(value)
            return {"array": self.places[id(value)]}
        if isinstance(value, tuple | list):
            return [self(item) for item in value]
        if isinstance(value, dict):
            return {"dict": self.each(value)}
        if isinstance(value, Description) and BUILT_IN.get(type(value).__name__) is type(value):
            return {"class": type(value).__name__, "arguments": self.each(value._arguments)}
        if type(value) in _RECORDS.values():
            fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            return {"record": type(value).__name__, "fields": self.each(fields)}
        if isinstance(value, shapely.Geometry):
            rings, owners = shapely.get_rings(shapely.get_parts(value), return_index=True)
            return {"polygons": self([shapely.get_coordinates(rings), shapely.get_num_coordinates(rings), owners])}
        if is_frozen(value) and frozen_arguments(value)[0]:
            return {
                "scipy": value.dist.name,
                "args": self([float(a) for a in value.args]),
                "kwds": self.each({k: float(v) for k, v in value.kwds.items()}),
            }
        for name, attributes in _MULTIVARIATE.items():
            if is_multivariate(value, name):
                singular = name == "multivariate_normal" and value.cov_object.rank < value.dim
                return {
                    "scipy": name,
                    "args": self([getattr(value, attribute) for attribute in attributes]),
                    "kwds": {"allow_singular": True} if singular else {},
                }
        self.own.append(value)
        if is_frozen(value):
            # A prior leaves no mark on the densities by which other code is recognised.
            points = _probe_points(value)
            return {"own": function_name(value.dist), "density": self([points, _density_at(value, points)])}
        return {"own": function_name(value)}

    def each(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self(value) for name, value in values.items()}


def _probe_points(distribution: Any) -> Array:
    low, high = np.nan_to_num(distribution.ppf([0.001, 0.999]))
    # The offset keeps them off round numbers, where a histogram's density jumps.
    points = low + (high - low) * (np.arange(256) + 0.382) / 256
    return np.asarray(points if is_prior(distribution) else np.unique(np.round(points)))


def _density_at(distribution: Any, points: Array) -> Array:
    return np.nan_to_num(np.exp(log_density(distribution, points[:, None])))


def has_saved_density(part: Any, node: Any, array: Callable[[int], NDArray[Any]]) -> bool:
    """Whether ``part`` has the density that was saved for it, if one was."""
    if "density" not in node:
        return True
    points, saved = decode(node["density"], array, [])
    return is_frozen(part) and np.allclose(_density_at(part, points), saved, rtol=1e-6, atol=1e-9 * saved.max())


def _multivariate_normal(mean: Array, cov: Array, allow_singular: bool = False) -> Any:
    try:
        return stats.multivariate_normal(mean, cov, allow_singular)
    except np.linalg.LinAlgError:
        # scipy takes variances of very unlike size for a singular matrix, unless they come as a Covariance.
        # This one keeps the matrix to the last bit.
        return stats.multivariate_normal(mean, stats.Covariance.from_precision(np.linalg.inv(cov), cov))


def decode(node: Any, array: Callable[[int], NDArray[Any]], own: list[Any]) -> Any:
    """The inverse of ``Encoder``. Each part that was not stored is taken from the front of ``own``."""

    def each(values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: decode(value, array, own) for name, value in values.items()}

    match node:
        case list():
            return tuple(decode(item, array, own) for item in node)
        case {"float": "inf" | "-inf" as text}:
            return float(text)
        case {"array": int(index)}:
            return array(index)
        case {"dict": values}:
            return each(values)
        case {"class": name, "arguments": arguments}:
            return BUILT_IN[name]._from_arguments(each(arguments))
        case {"record": name, "fields": fields}:
            return _RECORDS[name](**each(fields))
        case {"polygons": parts}:
            points, sizes, owners = decode(parts, array, own)
            rings = np.split(points, sizes.cumsum()[:-1])
            groups = np.split(np.arange(len(rings)), np.flatnonzero(np.diff(owners)) + 1)
            return shapely.MultiPolygon([from_vertices([rings[i] for i in group]) for group in groups])
        case {"scipy": "multivariate_normal", "args": args, "kwds": kwds}:
            return _multivariate_normal(*decode(args, array, own), **each(kwds))
        case {"scipy": name, "args": args, "kwds": kwds}:
            generator = vars(stats).get(name)
            if name not in _MULTIVARIATE and not isinstance(generator, stats.rv_continuous | stats.rv_discrete):
                raise ValueError(f"{name!r} is not a distribution")
            args, kwds = decode(args, array, own), each(kwds)
            if isinstance(generator, stats.rv_discrete):
                args, kwds = map(whole_as_int, args), {key: whole_as_int(value) for key, value in kwds.items()}
            return generator(*args, **kwds)  # type: ignore[misc]
        case {"own": _}:
            return own.pop(0)
        case dict():
            raise ValueError("a value is of no known kind")
    return node


def own_nodes(node: Any) -> list[dict[str, Any]]:
    """What stands, in an encoded value, for each part that was not stored."""
    if isinstance(node, dict) and isinstance(node.get("own"), str) and set(node) <= {"own", "density"}:
        return [node]
    children = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    return [found for child in children for found in own_nodes(child)]
