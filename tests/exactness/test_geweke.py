"""Geweke's joint-distribution test, with independent replicates.

Parameters, labels, rejections and data are drawn from the model. A correct sampler started there leaves
the joint distribution alone, so every function of the state has the same mean before and after.
"""

import os
from dataclasses import replace

import numpy as np
import pytest
from generative import simulate
from helpers import ExponentialGamma
from scipy import special, stats

import cmix
from cmix.constraints.base import unknown_names
from cmix.data.dataset import Dataset
from cmix.data.groups import Groups, Labelling
from cmix.data.rows import LocalRows
from cmix.layouts import Layout
from cmix.planning.plans import MixturePlan

REPLICATES = int(os.environ.get("CMIX_REPLICATES", 250))
EDGE = cmix.Interval(lower=-0.2), lambda x: x[0] >= -0.2
PLANE = cmix.Box([-0.2, -np.inf], [np.inf, np.inf]), lambda x: x[0] >= -0.2
POSITIVE = cmix.Interval(lower=1), lambda x: x[0] >= 1
WINDOW = cmix.Interval(0.3, 4), lambda x: 0.3 <= x[0] <= 4
LEARNED_NIW = cmix.GaussianNIW(
    stats.multivariate_normal([0, 0], 0.02),
    stats.gamma(9, scale=0.4),
    stats.wishart(12, 0.3 * np.eye(2)),
    stats.uniform(5, 4),
)
LEARNED_NIG = cmix.NormalInverseGamma(
    stats.norm(0, 0.15), stats.uniform(2, 4), stats.uniform(2, 3), stats.lognorm(0.3, scale=2)
)
FAMILIES = {
    "niw": (cmix.GaussianNIW([0, 0], 2, [[3, 1], [1, 2]], 5), *PLANE),
    "learned niw": (LEARNED_NIW, *PLANE),
    "nig": (cmix.NormalInverseGamma(0, 2, 3, 2), *EDGE),
    "learned nig": (LEARNED_NIG, *EDGE),
    "poisson": (cmix.PoissonGamma(3, 1.5), *POSITIVE),
    "learned poisson": (cmix.PoissonGamma(stats.uniform(3, 2), stats.gamma(8, scale=0.3)), *POSITIVE),
    "normal": (cmix.Normal(stats.norm(0, 0.7), 0.9), *EDGE),
}
WEIGHTS = {
    "learned process": cmix.DirichletProcess(stats.gamma(2)),
    "other prior": cmix.DirichletProcess(stats.lognorm(0.7)),
    "pitman-yor": cmix.PitmanYor(0.5, 0.4),
    "learned pitman-yor": cmix.PitmanYor(stats.gamma(2), stats.uniform(0, 0.6)),
    "finite": cmix.Dirichlet(3, 0.7),
    "learned finite": cmix.Dirichlet(3, stats.gamma(3, scale=0.4)),
    "unknown size": cmix.Dirichlet(stats.poisson(2, loc=1), 0.3),
    "unknown size, learned": cmix.Dirichlet(stats.randint(2, 6), stats.gamma(3, scale=0.4)),
}
MODES, KERNELS = ["mixture", "components"], ["stick-breaking", "crp"]


def chain_at(model, settings, shard_size, groups, hyper, measure, selection, accepted, rejected, key):
    labels, X = np.array([k for k, _ in accepted], dtype=np.int32), np.array([x for _, x in accepted], dtype=float)
    if not measure.weight:
        measure.pick()
    ones, k = np.ones(X.shape[1]), len(measure.weight)
    members = (labels == np.arange(k)[:, None]).astype(float)
    # A fixed summary, so that the prior does not depend on the data.
    summary = cmix.DataSummary(len(X), 0 * ones, ones, -ones, 12 * ones, 0 * ones, X[0], True)
    data, codes = Dataset(LocalRows(X), summary, X, shard_size), np.zeros(len(X), dtype=np.int32)
    if groups is not None:
        codes = groups.astype(np.int32)
        data = replace(data, groups=Groups.of(Labelling(tuple(range(codes.max() + 1)), codes), data.rows, None, X))
    problem = Layout(model, data, MixturePlan(**settings))
    chain, family = problem.build(key), problem.family()
    rejected = rejected if model.truncate == "mixture" else []
    slots, owners = (np.array([item[place] for item in rejected], dtype=np.int64) for place in (0, 2))
    Y = np.reshape([item[1] for item in rejected], (-1, X.shape[1]))
    keeps = bool(unknown_names(model.constraint)) or (problem.plan.splits and model.truncate == "mixture")

    def block(rows):
        own = np.isin(owners, rows)
        kept = own & keeps
        values = np.searchsorted(np.unique(X[rows, 0]), X[rows, 0])
        return {
            "labels": labels[:0] if problem.plan.counts_repeats else labels[rows],
            "copies": np.column_stack([values, labels[rows], np.ones(len(rows))]),
            "rejected": (np.eye(k)[slots[own]].T @ family.statistics_of(Y[own]).T).ravel(),
            **{"keeps": np.array([keeps]), "kept_slot": slots[kept], "kept_x": Y[kept].ravel()},
        }

    def blocks(rows):
        return tuple(block(rows[codes[rows] == group]) for group in np.unique(codes[rows]))

    whole = block(np.arange(len(X)))
    order = np.arange(k if getattr(model.weights, "max_components", None) else 0)
    weight, size = np.array(measure.weight), []
    if hasattr(getattr(model.weights, "n_components", None), "rvs"):
        # The chain holds the empty components only as a number and a remainder.
        weight, size = weight * np.isin(np.arange(k), [*labels, *slots]), [k]
    elif not measure.fixed:
        weight *= np.isin(np.arange(k), [*labels, *slots])
    state = chain.get_state() | {
        "theta": np.ravel(measure.theta),
        "weight": np.append(weight, 0 if measure.fixed and not size else max(1 - weight.sum(), 0)),
        "observed": (members @ family.statistics_of(X).T).ravel(),
        "rejected": whole["rejected"],
        "n_observed": members.sum(axis=1),
        "background": np.array([measure.background]),
        "weight_prior": np.concatenate([[measure.concentration, measure.discount], order, size]),
        **{"hyper": hyper, "selection": selection, "blocks": blocks(np.arange(len(X)))},
    }
    if groups is not None:
        own = measure.own * (weight > 0)[:, None]
        state["group_weight"] = np.vstack([own, (1 - own.sum(axis=0)).clip(0)])
        state["group_concentration"] = np.array([measure.group_concentration])
    if problem.plan.sharded:
        state["shards"] = tuple(map(blocks, np.arange(len(X)).reshape(-1, shard_size)))
    chain.set_state(state)
    return chain, family


def features(state, family):
    """Functions of a state that do not depend on the labels."""
    share = state["n_observed"] / max(state["n_observed"].sum(), 1)
    used = share > 0
    background = state.get("background", np.zeros(1))
    # An unknown number of components. Truncated sticks keep their order there instead, which is a labelling.
    size = state["weight_prior"][2:] if len(state["weight_prior"]) == 3 else np.zeros(0)
    theta = state["theta"].reshape(len(share), -1)[used]
    observed = state["observed"].reshape(len(share), -1)[used]
    share, weight = share[used], state["weight"][:-1][used]
    per_point = (family.natural_of(theta) * observed).sum(axis=1) / observed[:, 0]
    return [
        *(
            used.sum(),
            share @ share,
            share @ weight,
            share @ np.log(weight),
            weight.sum(),
            share @ np.arctan(per_point),
        ),
        *(share @ np.arctan(theta), share @ np.arctan(theta) ** 2, (share * weight) @ np.arctan(theta)),
        *(
            np.log1p(state["rejected"][:: family.n_statistics].sum()),
            np.log(state["weight_prior"][0]),
            state["weight_prior"][1],
        ),
        *(state["hyper"], state["selection"]),
        *(size, size * share.max(initial=0)),
        *(background, background**2, state["n_observed"].sum(), background * state["n_observed"].sum()),
    ]


def group_features(state):
    """Each group's weights, against the shared ones, the other groups', the rows and the parameters."""
    if "group_weight" not in state:
        return []
    share = state["n_observed"] / max(state["n_observed"].sum(), 1)
    used, log_c = share > 0, np.log(state["group_concentration"])
    own, shared = state["group_weight"][:-1][used], state["weight"][:-1][used]
    first = np.arctan(state["theta"].reshape(len(share), -1)[used, 0])
    apart = abs(own - shared[:, None]).sum(axis=0)
    of_each = own.sum(axis=0), share[used] @ own, shared @ own, first @ own, (own**2).sum(axis=0), apart
    return [log_c, log_c**2, log_c * apart.mean(), own[:, 0] @ own[:, -1], *of_each]


def check(
    family, constraint, chance, weights, truncate, *, n=6, sweeps=30, replicates=REPLICATES, counted=False, **options
):
    background, groups = options.pop("background", 0), options.pop("groups", None)
    model = cmix.Mixture(family, constraint, weights, truncate, background, options.pop("group_concentration", None))
    rng, changes, shard_size = np.random.default_rng(0), [], options.pop("shard_size", 3)
    settings = {"sampler": "stick-breaking", "layout": "rows", "split_merge": 1.0, "overrelax": True}
    settings |= {"threshold": np.inf, "max_proposals": 10**9, "warmup": 0, "thin": 10**6} | options
    for key in range(replicates):
        world = simulate(model, chance, n, rng, groups)
        settings["n_rejected"] = len(world[-1]) if counted else -1
        chain, kernel = chain_at(model, settings, shard_size, groups, *world, key)
        start = chain.get_state()
        chain.advance(sweeps, 60)
        before, after = (np.hstack(features(s, kernel) + group_features(s)) for s in (start, chain.get_state()))
        changes.append(after - before)
    changes = np.array(changes)
    if truncate == "components":
        changes[:, 5] = 0  # After a sweep the totals behind this one include rejections, and before it they do not.
    z = changes.mean(axis=0) / (changes.std(axis=0) / np.sqrt(replicates) + 1e-12)
    assert np.abs(z).max() < 4.5, z.round(1)
    assert changes[:, 2].std() > 0.01, "the chain did not move"


@pytest.mark.parametrize("sampler", KERNELS)
@pytest.mark.parametrize("truncate", MODES)
@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.long_except(
    "learned niw-mixture-stick-breaking",
    "nig-components-crp",
    "learned poisson-mixture-crp",
    "normal-components-stick-breaking",
)
def test_each_family(name, truncate, sampler):
    check(*FAMILIES[name], cmix.DirichletProcess(1.0), truncate, sampler=sampler)


@pytest.mark.parametrize("sampler", KERNELS)
@pytest.mark.parametrize("name", WEIGHTS)
@pytest.mark.long_except("learned pitman-yor-stick-breaking", "learned finite-crp", "unknown size-stick-breaking")
def test_each_prior_on_the_weights(name, sampler):
    check(*FAMILIES["poisson"], WEIGHTS[name], "mixture", sampler=sampler)


@pytest.mark.parametrize("truncate", MODES)
@pytest.mark.long_except("mixture")
def test_truncated_sticks_and_their_label_swaps(truncate):
    check(*FAMILIES["poisson"], cmix.DirichletProcess(stats.gamma(3), max_components=3), truncate)


@pytest.mark.parametrize("truncate", MODES)
@pytest.mark.long_except("mixture")
def test_a_family_that_is_not_conjugate(truncate):
    family = cmix.Normal(stats.uniform(-0.5, 2), stats.gamma(6, loc=0.3, scale=0.1))
    check(family, *EDGE, cmix.DirichletProcess(1.0), truncate, split_merge=0.0)


def test_a_family_in_python():
    check(ExponentialGamma(6, 6), *WINDOW, cmix.DirichletProcess(1.0), "mixture", sweeps=6)


@pytest.mark.parametrize("truncate", MODES)
@pytest.mark.parametrize(
    "weights", [cmix.PitmanYor(1.0, 0.2), cmix.Dirichlet(4), cmix.DirichletProcess(2.0, 4)], ids=repr
)
@pytest.mark.long_except("Dirichlet(n_components=4)-mixture")
def test_split_merge_when_it_dominates(weights, truncate):
    check(*FAMILIES["nig"], weights, truncate, n=12, sweeps=3, split_merge=100.0)


@pytest.mark.parametrize("overrelax", [True, False])
@pytest.mark.long_except("True")
def test_screening_and_over_relaxation_of_many_rows(overrelax):
    family = cmix.NormalInverseGamma(0.5, 0.05, 3, 0.1)
    check(family, *EDGE, cmix.DirichletProcess(3.0), "mixture", n=130, split_merge=0.0, overrelax=overrelax)


def test_counts_that_are_grouped_and_tabulated():
    check(*FAMILIES["poisson"], WEIGHTS["learned process"], "mixture", n=60, layout="grouped")


@pytest.mark.parametrize("truncate", MODES)
@pytest.mark.long_except("mixture")
def test_shards(truncate):
    check(*FAMILIES["nig"], cmix.PitmanYor(1.0, 0.3), truncate, sweeps=10, layout="shards")


@pytest.mark.long
@pytest.mark.parametrize("truncate", MODES)
def test_shards_that_are_screened(truncate):
    """A narrow component may lie far beyond an edge, where a row of its own would take for ever to draw."""

    def chance(x):
        return np.where(x[..., 0] >= 0.3, 1.0, 0.3)

    family, options = cmix.NormalInverseGamma(0.5, 0.05, 3, 0.1), {"n": 140, "shard_size": 70, "sweeps": 10}
    check(
        family, cmix.SelectionFunction(chance), chance, cmix.DirichletProcess(3.0), truncate, layout="shards", **options
    )


@pytest.mark.parametrize(("truncate", "counted"), [("mixture", False), ("mixture", True), ("components", False)])
@pytest.mark.long_except("mixture-True")
def test_an_unknown_selection(truncate, counted):
    selection = cmix.Probit(stats.norm(0, 0.3), stats.uniform(0.3, 1))

    def chance(x, location, slope):
        return special.ndtr(slope * (x[0] - location))

    check(FAMILIES["nig"][0], selection, chance, cmix.DirichletProcess(1.0), truncate, counted=counted)


@pytest.mark.parametrize("sampler", KERNELS)
@pytest.mark.long
def test_an_unknown_size_with_truncated_components(sampler):
    check(*FAMILIES["nig"], WEIGHTS["unknown size"], "components", sampler=sampler)


@pytest.mark.parametrize(
    "options",
    [{"layout": "grouped", "n": 60}, {"layout": "shards", "sweeps": 10}, {"n": 12, "sweeps": 3, "split_merge": 100.0}],
    ids=["grouped", "shards", "split-merge"],
)
@pytest.mark.long_except("split-merge")
def test_an_unknown_size(options):
    check(*FAMILIES["poisson"], WEIGHTS["unknown size"], "mixture", **options)


NARROW = cmix.Interval(-0.2, 1.2), lambda x: -0.2 <= x[0] <= 1.2
FEW = cmix.Interval(1, 4), lambda x: 1 <= x[0] <= 4
SQUARE = cmix.Box([-0.5, -1], [2, 1]), lambda x: -0.5 <= x[0] <= 2 and abs(x[1]) <= 1


@pytest.mark.parametrize("options", [{}, {"sampler": "crp"}, {"layout": "shards", "sweeps": 10}], ids=str)
@pytest.mark.parametrize("truncate", MODES)
@pytest.mark.long_except("mixture-{}")
def test_a_background(truncate, options):
    check(FAMILIES["nig"][0], *NARROW, WEIGHTS["learned process"], truncate, background=None, **options)


@pytest.mark.parametrize("weights", ["finite", "unknown size, learned", "learned pitman-yor"])
@pytest.mark.long
def test_a_background_of_counts(weights):
    check(FAMILIES["learned poisson"][0], *FEW, WEIGHTS[weights], "mixture", background=stats.beta(2, 2))


@pytest.mark.long
@pytest.mark.parametrize("truncate", MODES)
def test_a_known_background_among_screened_rows(truncate):
    check(LEARNED_NIW, *SQUARE, cmix.DirichletProcess(3.0), truncate, n=70, sweeps=10, background=0.4)
