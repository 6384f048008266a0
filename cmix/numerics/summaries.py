"""Small helpers for picking and summarising draws."""

from collections.abc import Iterator

import numpy as np

from cmix.description import Array, Indices, number
from cmix.errors import InputError


def evenly(n: int, most: int) -> Indices:
    """At most ``most`` of range(n), evenly spaced."""
    return np.unique(np.linspace(0, n - 1, min(n, most)).round().astype(np.int64))


def log_mean(values: Array, axis: int = 0) -> Array:
    """log(mean(exp(values))) along an axis."""
    top = np.maximum(values.max(axis=axis, keepdims=True), -1e300)
    with np.errstate(divide="ignore"):
        return np.asarray(top.squeeze(axis) + np.log(np.exp(values - top).mean(axis=axis)))


def tail_levels(level: float) -> list[float]:
    """The quantiles that bound a central interval."""
    if not 0 < number("level", level) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}")
    return [(1 - level) / 2, (1 + level) / 2]


def scalars(name: str, draws: Array) -> Iterator[tuple[str, Array]]:
    """Each entry of an array of draws that varies, as (label, (chain, draw) values)."""
    for index in np.ndindex(draws.shape[2:]):
        values = np.maximum(draws[(..., *index)], -1e100)
        repeated = name.endswith("covariance") and len(index) >= 2 and index[-2] < index[-1]
        if not repeated and (np.ptp(values) > 1e-14 * np.abs(values).max() or values.size == 1):
            yield (f"{name}[{', '.join(map(str, index))}]" if index else name), values
