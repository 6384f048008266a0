"""Questions whose every row has a group or covariates of its own. Rows that are alike are answered together."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import replace
from enum import Enum, auto
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from cmix.data.cells import Cells, distinct_rows
from cmix.data.covariates import is_one_row, with_covariates
from cmix.data.groups import Labelling, find_group, is_one_label, read_groups, split_off_groups
from cmix.data.rows import Rows
from cmix.densities.observed import cells_at, sample_each
from cmix.description import Array, Indices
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


class _Question(NamedTuple):
    """A method, what it has for each row and under which name, and the axis of its result that has the rows."""

    method: Callable[..., Any]
    asks: Asks
    name: str
    axis: int

    def of_some(self, distribution: Any, given: dict[str, Any], rows: Any, own: Indices) -> Any:
        """The answer of one distribution for some of the rows."""
        if self.asks is Asks.NOTHING:
            return np.repeat(np.expand_dims(self.method(distribution, **given), self.axis), len(own), self.axis)
        return self.method(distribution, **self.narrowed(given, rows, own))

    def narrowed(self, given: dict[str, Any], rows: Any, own: Indices) -> dict[str, Any]:
        if self.asks is Asks.NOTHING:
            return given
        if self.asks is Asks.A_POINT:
            return given | {self.name: len(own)}
        return given | {self.name: None if rows is None else _take(rows, own)}

    def joined(self, places: list[Indices], answers: list[Any]) -> Any:
        if isinstance(answers[0], tuple):
            return tuple(joined(zip(places, side, strict=True), self.axis) for side in zip(*answers, strict=True))
        return joined(zip(places, answers, strict=True), self.axis)


def row_by_row(asks: Asks, axis: int = 0) -> Callable[[Method], Method]:
    """Give a method of a distribution the meaning of ``groups`` and ``covariates``. Its result has rows along ``axis``.

    Where its rows are those that were fitted, they have their own.
    """

    def decorate(method: Method) -> Method:
        signature = inspect.signature(method)
        name = {Asks.ROWS: "X", Asks.VALUES: "x", Asks.LEVELS: "q", Asks.A_POINT: "n"}.get(asks, "")
        question = _Question(method, asks, name, axis)

        @wraps(method)
        def answer(self: Any, *arguments: Any, **keywords: Any) -> Any:
            bound = signature.bind(self, *arguments, **keywords)
            bound.apply_defaults()
            given = dict(bound.arguments)
            del given["self"]
            groups, table, covariates = given.pop("groups"), given.pop("covariates"), None
            fitted = asks is Asks.ROWS and given[name] is None
            if groups is None and table is None and not (fitted and self.groups):
                return method(self, **given)
            if fitted and table is not None:
                raise InputError("covariates gives those of each row of X, so it needs X: the fitted rows have theirs")
            if asks is Asks.ROWS:
                given[name], groups = split_off_groups(given[name], groups)
            if "rng" in given:
                given["rng"] = generator(given["rng"])
            if table is not None:
                covariates = self._coding.read(table, given.get(name))
            if covariates is not None and len(covariates) == 1 and (is_one_row(table) or asks is not Asks.NOTHING):
                self, covariates = self._at_covariates(covariates[0]), None
            if groups is not None and is_one_label(groups):
                self, groups = self._in_group(self._position(groups)), None
            if groups is not None or (fitted and self.groups):
                return _by_group(self, question, given, groups, covariates)
            return method(self, **given) if covariates is None else _by_covariates(self, question, given, covariates)

        return cast(Method, answer)

    return decorate


def _by_group(whole: Any, question: _Question, given: dict[str, Any], groups: Any, covariates: Array | None) -> Any:
    X = given.get(question.name)
    fitted = question.asks is Asks.ROWS and X is None
    if fitted and groups is not None:
        raise InputError("groups gives a label for each row of X, so it needs X: the fitted rows have theirs already")
    labelling = whole._data.groups.of_rows if fitted else _as_fitted(whole, read_groups(groups, X))
    n = len(labelling.codes)
    if covariates is not None and len(covariates) not in (1, n):
        raise InputError(f"groups has {n:,} labels, but covariates has {len(covariates):,} rows: give one for each")
    rows = None if fitted else _each_row(whole, question.asks, X, n, given.get("latent", False), "groups", "label")
    parts = [(group, own) for group, own in enumerate(labelling.members) if len(own)] or [(0, labelling.members[0])]
    answers = []
    with counting(len(parts), "groups") as advance:
        for group, own in parts:
            distribution = whole._in_group(group)
            if covariates is None:
                answers.append(question.of_some(distribution, given, rows, own))
            else:
                its_own = covariates[own % len(covariates)]
                answers.append(_by_covariates(distribution, question, question.narrowed(given, rows, own), its_own))
            advance(1)
    return question.joined([own for _, own in parts], answers)


def _by_covariates(whole: Any, question: _Question, given: dict[str, Any], covariates: Array) -> Any:
    """The integrator takes all the rows at once where it can. Otherwise each distinct row has a distribution."""
    X, n, latent = given.get(question.name), len(covariates), given.get("latent", False)
    rows, density = _each_row(whole, question.asks, X, n, latent, "covariates", "row"), whole._view.density
    # Each group is normalised by itself, so their shares of the latent mixture depend on the covariates.
    is_one_mixture = whole._view.groups is None or density.constraint is None or density.per_component
    if is_one_mixture and n and question.asks is Asks.ROWS:
        return question.method(whole, **given | {"X": with_covariates(rows, covariates, whole._coding)})
    if is_one_mixture and n and question.asks is Asks.A_POINT and (latent or density.is_box):
        cells = replace(cells_at(1, [], np.empty((n, 0))), covariates=covariates)
        return whole._as_given(sample_each(whole._asked_of_rows(latent).target.seen, cells, given["rng"]))
    parts = distinct_rows(covariates) or [(density.summary.covariates.typical, np.arange(0))]
    answers = []
    with counting(len(parts), "rows") as advance:
        for row, own in parts:
            answers.append(question.of_some(whole._at_covariates(row), given, rows, own))
            advance(1)
    return question.joined([own for _, own in parts], answers)


def _as_fitted(whole: Any, labelling: Labelling) -> Labelling:
    """The same rows, coded as the fit's groups."""
    labels = whole._group_draws.labels
    positions = np.array([find_group(labels, label) for label in labelling.labels], dtype=np.int32)
    return Labelling(labels, positions[labelling.codes])


def _each_row(whole: Any, asks: Asks, given: Any, n: int, latent: bool, beside: str, item: str) -> Any:
    """The first argument with a row for each of the n items of the argument ``beside`` it. One serves them all."""
    if asks is Asks.NOTHING:
        return None
    if asks is Asks.A_POINT:
        if given not in (1, n):
            raise InputError(f"n is {given}, but {beside} has {n} {item}s: leave n out, or give one {item} for all")
        return None
    if asks is Asks.ROWS:
        rows = whole._unpacked(given, latent) if whole._view.is_whole else whole._points(given)
    else:
        rows = (whole._values(given) if asks is Asks.VALUES else read_levels("q", given)).ravel()
    if rows.shape[0] not in (1, n):
        raise InputError(f"{beside} has {n:,} {item}s for {rows.shape[0]:,} rows: give one {item}, or one for each row")
    return rows if rows.shape[0] == n else _take(rows, np.zeros(n, dtype=np.int64))


def _take(rows: Rows | Cells | NDArray[Any], own: Indices) -> Rows | Cells | NDArray[Any]:
    return rows[own] if isinstance(rows, np.ndarray) else rows.take(own)
