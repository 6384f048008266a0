"""Geweke's test for incomplete rows. As in test_geweke.py, a chain starts at the state that made its data."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest
from generative import BACKGROUND, Measure, family_prior, uniform_point, value
from helpers import ExponentialGamma
from numpy import inf
from scipy import special, stats
from test_geweke import features

import cmix
from cmix.data.dataset import Dataset
from cmix.data.rows import LocalRows
from cmix.layouts import Layout
from cmix.planning.incomplete import countable, work_of
from cmix.planning.plans import MixturePlan

REPLICATES = int(os.environ.get("CMIX_REPLICATES", 200))


class Row(NamedTuple):
    """An accepted point, how it was seen, and the (slot, true, tested, in the window) of each rejection before it."""

    slot: int
    x: np.ndarray
    y: np.ndarray
    ends: np.ndarray
    window: np.ndarray
    error: np.ndarray
    rejected: list


def exact(y, rng):
    return y, y


def censored(y, rng):
    """Limits that differ from cell to cell, and an interval between them."""
    low, high = rng.uniform(-0.5, 0.4, len(y)), rng.uniform(0.8, 1.5, len(y))
    lower, upper = np.where(y < low, -inf, np.minimum(y, high)), np.where(y > high, inf, np.maximum(y, low))
    return np.where((low <= y) & (y <= high) & (rng.random(len(y)) < 0.5), [low, high], [lower, upper])


def missing(y, rng):
    return np.where(rng.random(len(y)) < 0.4, [[-inf], [inf]], y)


def censored_or_missing(y, rng):
    return np.where(rng.random(len(y)) < 0.25, [[-inf], [inf]], censored(y, rng))


def second_is_a_sign(y, rng):
    return [y[0], 0 if y[1] > 0 else -inf], [y[0], inf if y[1] > 0 else 0]


def binned(*edges, step=0):
    edges = np.array([-inf, *edges, inf])
    return lambda y, rng: (edges[(at := np.searchsorted(edges, y, "right")) - 1], edges[at] - step)


def one_of(*windows):
    return lambda rng: windows[rng.integers(len(windows))]


def own_error(d):
    def error(rng):
        root = np.tril(rng.normal(0, 0.5, (d, d)), -1) + np.diag(rng.uniform(0.4, 1.2, d))
        root *= rng.random((d, 1)) < 0.85
        return root @ root.T

    return error


def two_errors(rng):
    return np.full((1, 1), rng.choice([0.05, 2.0]))


@dataclass(frozen=True)
class Case:
    family: object
    constraint: object = None
    chance: Callable = lambda x: 1
    weights: object = cmix.DirichletProcess(1.0)
    see: Callable = exact
    window: Callable = lambda rng: (-inf, inf)
    error: Callable | None = None
    selected_on: str = "true"
    n: int = 8
    sweeps: int = 20
    threshold: float = inf
    shard_size: int | None = None
    counted: bool = False
    truncate: str = "mixture"
    background: object = 0.0
    sampler: str = "stick-breaking"
    #: The collapsed steps in a sweep, where so many are wanted that its other steps cannot make up for a fault.
    steps: int | None = None
    #: Times the usual number of replicates, where a fault would move the law but little.
    effort: int = 1

    @property
    def model(self):
        return cmix.Mixture(self.family, self.constraint, self.weights, self.truncate, self.background)


def simulate(case, rng):
    hyper, draw_theta, draw_point = family_prior(case.family, rng)
    measure, rows = Measure(case.weights, draw_theta, rng), []
    selection = [value(item, rng) for item in case.constraint.parameters.values()] if case.constraint else []
    d = len(draw_point(draw_theta(rng), rng))
    measure.background = value(case.background, rng)
    for _ in range(case.n):
        window, rejected = np.broadcast_to(np.reshape(case.window(rng), (2, -1)), (2, d)), []
        error = case.error(rng) if case.error else np.zeros((d, d))
        silent = np.diag(np.diag(error) == 0)
        root = np.linalg.cholesky(error + silent) - silent if case.error else error
        if measure.background and rng.random() < measure.background:
            x = y = uniform_point(case, rng).astype(float)
            noise = root @ rng.normal(size=d)
            x, y = (y - noise, y) if case.selected_on == "measured" else (x, x + noise)
            rows.append(Row(BACKGROUND, x, y, np.array(case.see(y, rng)), window, error, []))
            continue
        k = measure.pick()
        while True:
            x = draw_point(measure.theta[k], rng).astype(float)
            y = x + root @ rng.normal(size=d)
            tested = y if case.selected_on == "measured" else x
            inside = ((window[0] <= tested) & (tested <= window[1])).all()
            if inside and rng.random() < case.chance(tested, *selection):
                break
            if case.truncate == "mixture":
                rejected.append((k, x, tested, inside))
                k = measure.pick()
        rows.append(Row(k, x, y, np.array(case.see(y, rng)), window, error, rejected))
    if not measure.weight:
        measure.pick()
    return hyper, measure, np.array(selection), rows


def table_of(case, rows):
    """The cells, and the simulated rows that each stands for."""
    members = {}
    for i, row in enumerate(rows):
        members.setdefault((row.ends.tobytes(), row.window.tobytes()) if case.counted else i, []).append(row)
    members = list(members.values())
    ends, window, error = (np.array([getattr(own[0], name) for own in members]) for name in ("ends", "window", "error"))
    observations = cmix.Observations(
        lower=ends[:, 0], upper=ends[:, 1], window=(window[:, 0], window[:, 1]), counts=list(map(len, members)),
        covariance=error if case.error else None, selected_on=case.selected_on,
    )  # fmt: skip
    return observations._cells, members


def tally(pairs):
    return np.array([(*pair, 1) for pair in pairs], dtype=float).reshape(-1, 3)


def totals_of(items, family, k):
    """Of (slot, point, ...) items, leaving out the background."""
    items = [item for item in items if item[0] != BACKGROUND]
    X = np.reshape([item[1] for item in items], (-1, family.dim))
    return np.eye(k)[[item[0] for item in items]].T @ family.statistics_of(X).T


def block_state(maker, cells, points, members, keeps, k):
    """The labels, true values and tallies, in the order in which a block holds them."""
    family, arranger = maker.family(), maker.arranger
    arranged = arranger.incomplete(cells, points, family)
    exact, bins = countable(cells, arranger.domain, arranger.constraint, arranger.counts)
    waiting = {}
    for i in np.flatnonzero(~(exact | bins)):
        waiting.setdefault((members[i][0].x + 0.0).tobytes(), []).extend(members[i])
    held = [waiting[(x + 0.0).tobytes()].pop() for x in arranged.labelled]
    latent, counted = held[: len(arranged.latent.x)], [*np.flatnonzero(exact), *np.flatnonzero(bins)]

    def selections(strata):
        return np.arctan(np.hstack([*strata.windows, strata.root]))

    strata = [0] * len(cells)
    if len(every := selections(arranged.strata)) > 1:
        alone = [selections(arranger._strata(cells.take([i]), [], [])) for i in range(len(cells))]
        strata = [np.abs(every - own).sum(axis=1).argmin() for own in alone]
    rejected = [(g, *item) for g, own in zip(strata, members, strict=True) for row in own for item in row.rejected]
    kept = [(slot, tested) for _, slot, _, tested, inside in rejected if inside and keeps]
    return {
        "labels": np.array([row.slot for row in held], dtype=np.int32),
        "true": np.transpose([row.x for row in latent]).ravel(),
        "measured": np.transpose([row.y for row in latent]).ravel(),
        "copies": tally((place, row.slot) for place, i in enumerate(counted) for row in members[i]),
        "rejected": totals_of([item[1:] for item in rejected], family, k).ravel(),
        "stratum_rejections": tally(item[:2] for item in rejected),
        "keeps": np.array([keeps], dtype=np.int64),
        "kept_slot": np.array([slot for slot, _ in kept], dtype=np.int64),
        "kept_x": np.ravel([tested for _, tested in kept]),
    }


def chain_at(case, hyper, measure, selection, rows, key):
    model, (cells, members) = case.model, table_of(case, rows)
    points, ones, k = np.array([own[0].x for own in members]), np.ones(cells.dim), len(measure.weight)
    # A fixed summary, so that neither the prior nor the working units depend on the data.
    summary = cmix.DataSummary(case.n, 0 * ones, ones, -ones, 12 * ones, 0 * ones, points[0], True)
    learns_size = hasattr(getattr(case.weights, "n_components", None), "rvs")
    plan = MixturePlan(
        sampler=case.sampler, layout="incomplete shards" if case.shard_size else "incomplete", overrelax=True,
        split_merge=float(learns_size or not work_of(cells, model, case.sampler).unheld), threshold=case.threshold,
        max_proposals=10**9, n_rejected=-1, warmup=0, thin=10**6,
    )  # fmt: skip
    layout = Layout(model, Dataset(LocalRows(points), summary, points, case.shard_size, cells=cells), plan)
    if case.steps:
        layout._collapsed_rate = case.steps
    chain, family = layout.build(key), layout.family()
    observed = totals_of(rows, family, k)
    rejected = totals_of([item for row in rows for item in row.rejected], family, k)
    fixed = bool(measure.fixed) and not learns_size
    weight = np.array(measure.weight) * (fixed | (observed[:, 0] + rejected[:, 0] > 0))
    order = range(k) if getattr(case.weights, "max_components", None) else ()
    state = chain.get_state() | {
        "theta": np.ravel(measure.theta),
        "weight": np.append(weight, 0 if fixed else max(1 - weight.sum(), 0)),
        "weight_prior": np.array([measure.concentration, measure.discount, *order, *([k] if learns_size else [])]),
        **{"observed": observed.ravel(), "rejected": rejected.ravel(), "n_observed": observed[:, 0].copy()},
        **{"hyper": hyper, "selection": selection},
    }
    if measure.background:
        state["background"] = np.array([measure.background])
    if case.shard_size:
        parts = [slice(start, start + case.shard_size) for start in range(0, len(cells), case.shard_size)]
        state["shards"] = tuple(
            (block_state(layout.held.maker, cells.take(own), points[own], members[own], False, k),) for own in parts
        )
    else:
        keeps = bool(state["blocks"][0].get("keeps", [0])[0])
        state["blocks"] = (block_state(layout.held.maker, cells, points, members, keeps, k),)
    chain.set_state(state)
    return chain, family


def all_features(case, state, family):
    """Those of plain rows, and some of the true values, the errors and the rejections."""
    S, k = family.n_statistics, len(state["n_observed"])
    observed, rejected = state["observed"].reshape(k, S), state["rejected"].reshape(k, S)
    held = rejected[:, 0] > 0
    fit = np.sum(family.natural_of(state["theta"].reshape(k, -1)[held]) * rejected[held]) if held.any() else 0
    blocks = [block for shard in state.get("shards", [state["blocks"]]) for block in shard]
    x, y = (np.concatenate([block[name] for block in blocks]) for name in ("true", "measured"))
    n_rejected, slight = rejected[:, 0].sum(), state["weight"][:-1] < 0.25 / case.n
    shared, of_rows = np.hstack(features(state, family)), observed.sum(axis=0) / max(observed[:, 0].sum(), 1)
    if case.truncate == "components":
        # After a sweep the totals behind these include rejections, and before it they do not.
        shared[5], of_rows = 0, 0
    return np.hstack(
        [
            *(shared, np.arctan(of_rows), np.arctan(rejected.sum(axis=0) / (1 + n_rejected))),
            *(np.arctan(fit / (1 + n_rejected)), np.sum((y - x) ** 2), np.sum(np.arctan(y) ** 2)),
            *(np.sum(np.arctan(x)), np.sum(np.arctan(x) ** 2)),
            *(state["n_observed"][slight].sum(), np.log1p(rejected[slight, 0].sum())),
        ]
    )


def check(case, replicates=REPLICATES):
    rng, changes = np.random.default_rng(0), []
    for key in range(replicates):
        chain, family = chain_at(case, *simulate(case, rng), key)
        before = all_features(case, chain.get_state(), family)
        chain.advance(case.sweeps, 60)
        changes.append(all_features(case, chain.get_state(), family) - before)
    changes = np.array(changes)
    z = changes.mean(axis=0) / (changes.std(axis=0) / np.sqrt(replicates) + 1e-9)
    assert np.abs(z).max() < 4.5, z.round(1)
    # The weights show it, or else the mean of a lone component.
    assert changes[:, 6 if case.weights == cmix.Dirichlet(1) else 2].std() > 1e-3, "the chain did not move"


def niw(d):
    return cmix.GaussianNIW(np.zeros(d), 2, (d + 2) * (0.4 * np.eye(d) + 0.3), d + 5)


def probit(x, location, slope):
    return special.ndtr(slope * (x[0] - location))


NIG, POISSON = cmix.NormalInverseGamma(0, 2, 4, 3), cmix.PoissonGamma(3, 1.0)
APART = cmix.NormalInverseGamma(0.4, 0.15, 6, 0.6)
APART_PLANE = cmix.GaussianNIW([0, 0], 0.1, [[3, 1], [1, 2]], 7)
WIDE = cmix.NormalInverseGamma(0, 6, 12, 12)
EDGE = cmix.Interval(lower=-0.2), lambda x: x[0] >= -0.2
PLANE = cmix.Box([-0.2, -inf], inf), lambda x: x[0] >= -0.2
POSITIVE = cmix.Interval(lower=1), lambda x: x[0] >= 1
TRIANGLE = cmix.Polygon([(-1, -1), (3, -1), (-1, 3)]), lambda x: min(x) >= -1 and x.sum() <= 2
SOFT, UNKNOWN = (cmix.Probit(0.2, 1.5), probit), (cmix.Probit(stats.norm(0, 0.5), stats.uniform(0.3, 1.5)), probit)
SOFT_PLANE = cmix.Probit(0.2, 1.5, direction=[1, 0]), probit
#: Under these, many rows and rejections are in components too slight to be active.
SLIGHT, FINITE = cmix.PitmanYor(2.0, 0.5), cmix.Dirichlet(3, 0.7)
MANY = cmix.PitmanYor(6.0, 0.5)
WINDOWS = one_of((-inf, inf), (0.3, inf), (-0.5, 0.8), (-inf, 0.2))
BOXES = one_of((-inf, inf), ([-inf, 0], [inf, inf]), ([-0.5, -inf], [1, 0.8]))
NARROW = cmix.Interval(-0.2, 1.2), lambda x: -0.2 <= x[0] <= 1.2
UNKNOWN_SIZE, WAITS = cmix.Dirichlet(stats.poisson(2, loc=1), 0.5), ExponentialGamma(6, 6)
COMPONENTS, MEASURED = {"truncate": "components"}, {"selected_on": "measured"}
BINS, STICKS = binned(-0.6, 0.3, 1.0), cmix.DirichletProcess(0.7, max_components=4)
COLLAPSED = {"sweeps": 1, "steps": 80}
#: These leave the collapsed steps a long ridge, on which the rest of a sweep hardly moves.
TWO_BINS = {"see": binned(0.3), "counted": True, "n": 60, "sweeps": 1, "steps": 500}
MANY_COPIES = {"see": binned(-0.8, 0, 0.8), "n": 500, "steps": 200}
LONG_RIDGE = {"n": 200, "steps": 100, "effort": 2}
#: So many copies let the weights move only together with the components.
TIED_WEIGHTS = {"n": 1000, "steps": 100, "effort": 2}
VAGUE_SD = cmix.NormalInverseGamma(0.3, 30, 1, 0.01)
LEARNED = cmix.NormalInverseGamma(stats.norm(0, 1), stats.gamma(4, scale=0.25), 4, stats.gamma(4, scale=0.5))
#: Most of its components lie beyond these windows, and what they weigh is left to the prior.
BROAD = cmix.NormalInverseGamma(0, 0.6, 12, 12)
FAR_WINDOWS = {"window": one_of((1.2, 2), (1.5, 3)), "n": 6, "sweeps": 8, "steps": 3}
#: The components lie close to a centre of which the prior says little.
WANDERING = cmix.NormalInverseGamma(stats.norm(0, 1.5), stats.gamma(8), 6, stats.gamma(4, scale=0.5))

QUICK = {
    "censored": Case(NIG, *EDGE, see=censored),
    "binned and counted": Case(APART, *EDGE, SLIGHT, BINS, counted=True, n=12),
    "missing": Case(APART_PLANE, weights=FINITE, see=missing, n=12),
    "noisy true": Case(NIG, *SOFT, error=lambda rng: rng.uniform(0.3, 0.8, (1, 1)), n=16),
    "noisy measured": Case(niw(2), *PLANE, FINITE, error=own_error(2), selected_on="measured", n=6),
    "windows": Case(NIG, *EDGE, SLIGHT, window=WINDOWS, n=5),
}
LONG = {
    "missing on an edge": Case(niw(2), *PLANE, see=missing),
    "a censored cell beside an exact one": Case(APART_PLANE, weights=FINITE, see=second_is_a_sign, n=12),
    "censored in a polygon": Case(niw(2), *TRIANGLE, SLIGHT, censored_or_missing),
    "censored behind a soft selection": Case(NIG, *SOFT, FINITE, censored),
    "censored and not conjugate": Case(cmix.Normal(stats.uniform(-0.5, 2), 0.8), *EDGE, see=BINS, counted=True),
    "intervals of counts": Case(POISSON, *POSITIVE, see=binned(2, 3, 6, step=1)),
    "a family in python": Case(ExponentialGamma(6, 6), see=censored, window=one_of((0, inf), (0.3, 3)), sweeps=5),
    "exact counted rows": Case(POISSON, *POSITIVE, SLIGHT, counted=True, n=40),
    "counted bins of counts": Case(POISSON, *POSITIVE, see=binned(2, 3, 6, step=1), counted=True, n=100),
    "large counts at quadrature nodes": Case(NIG, *EDGE, FINITE, binned(0.3, 2), counted=True, n=120, sweeps=40),
    "counted bins in windows": Case(NIG, see=BINS, window=WINDOWS, counted=True, n=40),
    "counted bins in two pieces": Case(
        NIG, ~cmix.Interval(0, 0.6), lambda x: not 0 <= x[0] <= 0.6, see=BINS, counted=True, n=20
    ),
    "slight components keep their rows": Case(niw(2), weights=MANY, see=missing, error=own_error(2), n=4, sweeps=2),
    "slight components keep their copies": Case(NIG, *EDGE, MANY, binned(0.6), counted=True, n=6, sweeps=4),
    "noisy true on an edge": Case(niw(2), *PLANE, SLIGHT, error=own_error(2)),
    "noisy and missing in six dimensions": Case(niw(6), see=missing, error=own_error(6)),
    "one error for all in five dimensions": Case(niw(5), error=lambda rng: 0.3 * np.eye(5) + 0.2, n=20),
    "noisy intervals true": Case(niw(2), *TRIANGLE, see=censored_or_missing, error=own_error(2)),
    "noisy intervals measured": Case(
        niw(2), *SOFT_PLANE, see=censored_or_missing, error=own_error(2), selected_on="measured"
    ),
    "noisy windows true": Case(WIDE, *EDGE, see=censored, window=WINDOWS, error=own_error(1)),
    "noisy windows measured": Case(WIDE, window=WINDOWS, error=own_error(1), selected_on="measured", weights=SLIGHT),
    "windows simulated": Case(niw(2), *SOFT_PLANE, SLIGHT, missing, BOXES, n=5),
    "windows in closed form": Case(WIDE, window=one_of((1, 1.01), (-0.507, -0.5)), threshold=1e12, n=2),
    "windows in closed form, slight": Case(WIDE, weights=SLIGHT, window=one_of((0.5, 1)), threshold=1e12, n=30),
    "collapsed windows": Case(WIDE, weights=FINITE, window=one_of((0.5, 1), (0.8, 2)), n=30, **COLLAPSED),
    "collapsed windows with births": Case(WIDE, see=censored, window=one_of((0.5, 1), (0.8, 2)), sweeps=2, steps=4),
    "collapsed windows far from most of the mass": Case(BROAD, weights=cmix.DirichletProcess(2.0), **FAR_WINDOWS),
    "collapsed windows far from three components": Case(
        BROAD, weights=cmix.Dirichlet(3, 1.0), **FAR_WINDOWS | {"n": 4, "sweeps": 2, "steps": 30}
    ),
    "collapsed windows under many levels": Case(BROAD, window=one_of((1.5, 3)), n=2, sweeps=40, steps=1, effort=5),
    "collapsed windows under a learned concentration and prior": Case(
        LEARNED, weights=cmix.DirichletProcess(stats.gamma(3)), window=one_of((0.5, 1), (-1, 0)), steps=1
    ),
    "collapsed window of a lone row": Case(
        BROAD, weights=cmix.Dirichlet(3, 0.5), window=one_of((-0.5, 3)), n=1, sweeps=20, steps=3
    ),
    "collapsed bins on an edge": Case(WIDE, *EDGE, see=BINS, counted=True, n=30, sweeps=4, steps=3),
    "collapsed bins with births": Case(APART, see=BINS, counted=True, sweeps=2, steps=4),
    "collapsed bins of two components": Case(APART, weights=cmix.Dirichlet(2, 1.0), **TWO_BINS | TIED_WEIGHTS),
    "collapsed bins of many copies": Case(WIDE, weights=cmix.Dirichlet(3, 1.0), **TWO_BINS | MANY_COPIES),
    "collapsed bins on a narrowing ridge": Case(VAGUE_SD, weights=cmix.Dirichlet(2, 0.3), **TWO_BINS),
    "collapsed bins on one component's ridge": Case(VAGUE_SD, weights=cmix.Dirichlet(1), **TWO_BINS | LONG_RIDGE),
    "collapsed bins of the busiest components": Case(APART, weights=cmix.Dirichlet(14, 0.5), **TWO_BINS | {"n": 12}),
    "collapsed bins under a learned concentration": Case(
        APART, weights=cmix.DirichletProcess(stats.gamma(3)), see=BINS, counted=True, steps=1
    ),
    "collapsed bins under a discount": Case(WIDE, weights=cmix.PitmanYor(0.5, 0.3), **TWO_BINS),
    "collapsed bins on truncated sticks": Case(WIDE, weights=STICKS, **TWO_BINS),
    "collapsed bins under a learned prior": Case(LEARNED, weights=FINITE, see=BINS, counted=True, **COLLAPSED),
    "collapsed births under a learned prior": Case(WANDERING, see=BINS, counted=True, n=20, sweeps=1, steps=30),
    "windows of counts": Case(POISSON, *POSITIVE, window=one_of((2, 4), (0, 3), (3, inf)), counted=True, n=60),
    "an unknown selection of censored rows": Case(WIDE, *UNKNOWN, see=censored, error=own_error(1)),
    "an unknown selection in windows": Case(WIDE, *UNKNOWN, SLIGHT, window=WINDOWS),
    "an unknown selection of measurements": Case(
        WIDE, *UNKNOWN, error=lambda rng: np.full((1, 1), 4.0), selected_on="measured", n=25
    ),
    "shards of noisy windows": Case(WIDE, *EDGE, SLIGHT, censored, WINDOWS, own_error(1), shard_size=3, sweeps=8),
    "shards of which some are counted": Case(POISSON, *POSITIVE, SLIGHT, counted=True, shard_size=1, n=5, sweeps=15),
    "censored in truncated components": Case(WIDE, *EDGE, SLIGHT, censored, truncate="components"),
    "counted bins in truncated components": Case(NIG, *EDGE, see=BINS, counted=True, truncate="components"),
    "noisy true in truncated components": Case(niw(2), *PLANE, FINITE, missing, error=own_error(2), **COMPONENTS),
    "noisy measured in truncated components": Case(WIDE, *SOFT, error=own_error(1), **MEASURED | COMPONENTS),
    "censored beside a background": Case(APART, *NARROW, SLIGHT, censored, background=stats.beta(2, 2)),
    "noisy true beside a background": Case(NIG, *NARROW, error=own_error(1), background=stats.beta(2, 2)),
    "noisy measured beside a background": Case(WIDE, *NARROW, error=two_errors, background=0.4, n=12, **MEASURED),
    "shards of bins beside a background": Case(NIG, *NARROW, see=BINS, background=0.3, shard_size=4, **COMPONENTS),
    "counted rows in a restaurant": Case(POISSON, *POSITIVE, SLIGHT, counted=True, n=15, sampler="crp"),
    "censored windows in a restaurant": Case(NIG, see=censored, window=WINDOWS, sampler="crp"),
    "errors on another family": Case(WAITS, see=censored_or_missing, error=own_error(1), sweeps=8),
    "errors on another family, measured": Case(WAITS, *SOFT, error=own_error(1), sweeps=8, **MEASURED),
    "splits of counted bins": Case(APART, *EDGE, UNKNOWN_SIZE, BINS, counted=True, n=40),
    "splits of counted rows": Case(POISSON, *SOFT, UNKNOWN_SIZE, counted=True, n=25),
    "splits of windows": Case(WIDE, weights=UNKNOWN_SIZE, see=censored, window=one_of((0.5, 1), (-1, inf))),
}


@pytest.mark.parametrize("name", [*QUICK, *LONG])
@pytest.mark.long_except("windows", "missing")
def test_incomplete_rows_keep_the_joint_law(name):
    case = (QUICK | LONG)[name]
    check(case, REPLICATES * (1 if name in QUICK else 2) * case.effort)
