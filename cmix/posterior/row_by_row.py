"""Questions whose every row has a group of its own. Each group answers for its rows, and the answers are joined."""

import inspect
from collections.abc import Callable, Iterable
from enum import Enum, auto
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from cmix.data.cells import Cells
from cmix.data.groups import Labelling, find_group, is_one_label, read_groups, split_off_groups
from cmix.data.rows import Rows
from cmix.description import Indices
from cmix.errors import InputError
from cmix.posterior.asking import read_levels
from cmix.running.progress import counting
from cmix.running.runs import generator

Method = TypeVar("Method", bound=Callable[..., Any])


class Asks(Enum):
    """What a question has for each row. All but the last two are its first argument."""

    ROWS = auto()
    VALUES = auto()
    LEVELS = auto()
    A_POINT = auto()
    NOTHING = auto()


def joined(parts: Iterable[tuple[Indices | slice, NDArray[Any]]], axis: int = 0) -> NDArray[Any]:
    """Arrays that each hold some rows along an axis, as one with all the rows in order."""
    rows, arrays = zip(*parts, strict=True)
    if isinstance(rows[0], slice):
        return np.asarray(arrays[0])
    return np.concatenate(arrays, axis=axis).take(np.argsort(np.concatenate(rows)), axis=axis)


def row_by_row(asks: Asks, axis: int = 0) -> Callable[[Method], Method]:
    """Give a method of a distribution the meaning of its argument ``groups``. Its result has the rows along ``axis``.

    Where its rows are those that were fitted, they are in their own groups.
    """

    def decorate(method: Method) -> Method:
        signature = inspect.signature(method)
        name = {Asks.ROWS: "X", Asks.VALUES: "x", Asks.LEVELS: "q", Asks.A_POINT: "n"}.get(asks, "")

        @wraps(method)
        def answer(self: Any, *arguments: Any, **keywords: Any) -> Any:
            bound = signature.bind(self, *arguments, **keywords)
            bound.apply_defaults()
            given = dict(bound.arguments)
            del given["self"]
            groups = given.pop("groups")
            if groups is None and not (asks is Asks.ROWS and given[name] is None and self.groups):
                return method(self, **given)
            if asks is Asks.ROWS:
                given[name], groups = split_off_groups(given[name], groups)
            if groups is not None and is_one_label(groups):
                return method(self._in_group(self._position(groups)), **given)
            if "rng" in given:
                given["rng"] = generator(given["rng"])
            return _by_group(self, method, given, name, asks, groups, axis)

        return cast(Method, answer)

    return decorate


def _by_group(
    whole: Any, method: Callable[..., Any], given: dict[str, Any], name: str, asks: Asks, groups: Any, axis: int
) -> Any:
    fitted = asks is Asks.ROWS and given[name] is None
    if fitted and groups is not None:
        raise InputError("groups gives a label for each row of X, so it needs X: the fitted rows have theirs already")
    labelling = whole._data.groups.of_rows if fitted else _as_fitted(whole, read_groups(groups, given.get(name)))
    rows = None if fitted else _each_row(whole, asks, given.get(name), len(labelling.codes), given.get("latent", False))
    parts = [(group, own) for group, own in enumerate(labelling.members) if len(own)] or [(0, labelling.members[0])]
    answers = []
    with counting(len(parts), "groups") as advance:
        for group, own in parts:
            distribution = whole._in_group(group)
            if asks is Asks.NOTHING:
                answers.append(np.repeat(np.expand_dims(method(distribution, **given), axis), len(own), axis))
            elif asks is Asks.A_POINT:
                answers.append(method(distribution, **given | {name: len(own)}))
            else:
                answers.append(method(distribution, **given | {name: None if rows is None else _take(rows, own)}))
            advance(1)
    places = [own for _, own in parts]
    if isinstance(answers[0], tuple):
        return tuple(joined(zip(places, side, strict=True), axis) for side in zip(*answers, strict=True))
    return joined(zip(places, answers, strict=True), axis)


def _as_fitted(whole: Any, labelling: Labelling) -> Labelling:
    """The same rows, coded as the fit's groups."""
    labels = whole._group_draws.labels
    positions = np.array([find_group(labels, label) for label in labelling.labels], dtype=np.int32)
    return Labelling(labels, positions[labelling.codes])


def _each_row(whole: Any, asks: Asks, given: Any, n: int, latent: bool) -> Any:
    """The first argument with a row for each of n labels. A single one serves them all."""
    if asks is Asks.NOTHING:
        return None
    if asks is Asks.A_POINT:
        if given not in (1, n):
            raise InputError(f"n is {given}, but groups has {n} labels: leave n out, or give one label for them all")
        return None
    if asks is Asks.ROWS:
        rows = whole._matched(given, latent) if whole._view.is_whole else whole._points(given)
    else:
        rows = (whole._values(given) if asks is Asks.VALUES else read_levels("q", given)).ravel()
    if rows.shape[0] not in (1, n):
        raise InputError(f"groups has {n:,} labels for {rows.shape[0]:,} rows: give one label, or one for each row")
    return rows if rows.shape[0] == n else _take(rows, np.zeros(n, dtype=np.int64))


def _take(rows: Rows | Cells | NDArray[Any], own: Indices) -> Rows | Cells | NDArray[Any]:
    return rows[own] if isinstance(rows, np.ndarray) else rows.take(own)
