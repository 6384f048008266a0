"""Geweke's test for groups, whose weights are made here by breaking sticks."""

import numpy as np
import pytest
from scipy import special, stats
from test_geweke import FAMILIES, MODES, NARROW, WEIGHTS, check

import cmix

LEARNED = stats.gamma(3, scale=0.7)


def check_groups(family, constraint, chance, weights, truncate, sizes=(5, 3, 1), **options):
    groups = np.random.default_rng(0).permutation(np.repeat(np.arange(len(sizes)), sizes))
    options = {"group_concentration": LEARNED, "split_merge": 0.0} | options
    check(family, constraint, chance, weights, truncate, n=len(groups), groups=groups, **options)


@pytest.mark.parametrize("truncate", MODES)
@pytest.mark.parametrize("name", ["learned nig", "learned niw", "poisson"])
@pytest.mark.long_except("learned nig-mixture")
def test_groups_of_each_family(name, truncate):
    check_groups(*FAMILIES[name], WEIGHTS["learned process"], truncate)


@pytest.mark.parametrize("name", ["learned pitman-yor", "learned finite", "unknown size, learned"])
@pytest.mark.long
def test_groups_under_each_prior_on_the_weights(name):
    check_groups(*FAMILIES["poisson"], WEIGHTS[name], "mixture")


@pytest.mark.long
def test_groups_under_truncated_sticks():
    check_groups(*FAMILIES["poisson"], cmix.DirichletProcess(stats.gamma(3), max_components=3), "mixture")


@pytest.mark.parametrize("layout", ["rows", "grouped"])
@pytest.mark.long
def test_groups_with_many_rows_to_a_table(layout):
    options = {"sizes": (70, 25), "group_concentration": stats.gamma(4, scale=0.3), "layout": layout}
    check_groups(*FAMILIES["poisson"], cmix.DirichletProcess(1.0), "mixture", **options)


@pytest.mark.long
def test_groups_that_are_screened():
    family, edge = cmix.NormalInverseGamma(0.5, 0.05, 3, 0.1), FAMILIES["nig"][1:]
    check_groups(family, *edge, cmix.DirichletProcess(3.0), "mixture", sizes=(80, 70), group_concentration=5.0)


@pytest.mark.parametrize("truncate", MODES)
@pytest.mark.long
def test_groups_in_shards(truncate):
    check_groups(*FAMILIES["nig"], cmix.DirichletProcess(1.0), truncate, sweeps=10, layout="shards")


@pytest.mark.long
def test_groups_beside_a_background():
    check_groups(FAMILIES["nig"][0], *NARROW, cmix.DirichletProcess(1.0), "mixture", background=None)


@pytest.mark.long
def test_groups_behind_an_unknown_selection():
    selection = cmix.Probit(stats.norm(0, 0.3), stats.uniform(0.3, 1))

    def chance(x, location, slope):
        return special.ndtr(slope * (x[0] - location))

    check_groups(FAMILIES["nig"][0], selection, chance, cmix.DirichletProcess(1.0), "mixture")
