"""An array is ``Observations`` with nothing open: the same draws, refusals and warnings, with or without a gap."""

import warnings

import numpy as np
import pytest
from helpers import QUICK, assert_same_draws
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy import inf, nan

import cmix
from cmix import Observations
from cmix.data.dataset import read_data
from cmix.data.domain import Domain

RNG = np.random.default_rng(0)
PAIRS, PARTS = np.abs(RNG.normal(1, 1, (80, 2))), RNG.dirichlet([2, 3, 4], 80)
SHORT = QUICK | {"draws": 4, "warmup": 6}
NIW, POSITIVE = cmix.GaussianNIW(), cmix.Box(0, inf)
SPELLINGS = [
    Observations,
    lambda X: Observations(lower=X, upper=X),
    lambda X: Observations(X, sd=0, window=(-inf, inf), counts=np.ones(len(X))),
    lambda X: Observations.censored(X, left=False),
    Observations.clipped,
]


def outcome(X, family, region=None, outside="raise"):
    """What reading says: its refusal or else its warnings, and the rows that it keeps."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            data = read_data(X, Domain(family, region), mixture=True, outside=outside)
        except cmix.InputError as error:
            return [str(error)], None
    return [str(warning.message) for warning in caught], data


def changed(X, at, value):
    X = X.copy()
    X[at] = value
    return X


@pytest.mark.parametrize(
    ("model", "X", "options"),
    [
        (cmix.Mixture(NIW, POSITIVE), PAIRS, {}),
        (cmix.Mixture(NIW, cmix.Box(0, 2)), PAIRS, {"outside": "drop", "shard_size": 20}),
        (cmix.Mixture(cmix.GaussianDiagonal(), POSITIVE, truncate="components"), PAIRS, {}),
        (cmix.Mixture(cmix.Transformed(NIW, "log")), PAIRS, {"sampler": "crp"}),
        (cmix.Mixture(cmix.PoissonGamma(), cmix.Interval(1)), np.ceil(PAIRS[:, 0]), {}),
        (cmix.Mixture(cmix.VonMises(2)), PAIRS[:, 0], {}),
        (cmix.SelectionModel(cmix.Normal(), cmix.Probit()), PAIRS[:, 0], {}),
    ],
    ids=["box", "dropped", "components", "crp", "counts", "angles", "selection"],
)
def test_exact_observations_give_an_arrays_draws(model, X, options):
    assert_same_draws(model.fit(Observations(X), **SHORT | options), model.fit(X, **SHORT | options))


@given(
    arrays(float, st.tuples(st.integers(1, 30), st.just(2)), elements=st.sampled_from([-1, 0, 0.5, 1, 2, 3, 1e17])),
    st.sampled_from([NIW, cmix.GaussianDiagonal(), cmix.Transformed(NIW, "log")]),
    st.sampled_from([None, POSITIVE, cmix.Ball([1, 1], 2)]),
    st.sampled_from(["raise", "drop"]),
    st.sampled_from(SPELLINGS),
)
def test_every_spelling_of_exact_rows_is_read_as_the_array(X, family, region, outside, spell):
    said, plain = outcome(X, family, region, outside)
    also_said, spelled = outcome(spell(X), family, region, outside)
    assert also_said == said
    if plain is not None:
        assert spelled.cells is None and spelled.n_dropped == plain.n_dropped
        np.testing.assert_array_equal(spelled.points(), plain.points())


FAULTS = {
    "compositions": (PARTS, NIW, None, "span no volume"),
    "simplex": (PARTS, NIW, cmix.Simplex(3), "whole compositions"),
    "support": (changed(PAIRS, (3, 1), 0), cmix.Transformed(NIW, "log"), None, "row 3, column 1"),
    "range": (changed(PAIRS, (3, 1), 1e20), NIW, None, "1e+20 in row 3"),
    "outside": (changed(PAIRS, (3, 1), -1), NIW, POSITIVE, "1 of 80 rows lie outside"),
    "swapped": (PAIRS + [10, 0], NIW, cmix.Box([0, 10], [inf, inf]), "Swapping"),
    "units": (PAIRS + 1000, NIW, cmix.Box(0, 9), "units seem to differ"),
    "heap": (changed(PAIRS, (slice(20), 0), 1), NIW, None, "exactly 1 in 20 of 80"),
    "copies": (np.tile(PAIRS, (3, 1)), NIW, None, "each distinct row occurs 3.0 times"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_one_missing_cell_hides_no_fault(name):
    X, family, region, words = FAULTS[name]
    for rows in (X, Observations(changed(X, (-1, -1), nan))):
        (said,), _ = outcome(rows, family, region)
        assert words in said


def test_noisy_compositions_have_a_density():
    assert outcome(Observations(PARTS, sd=0.01), NIW)[0] == []


def test_a_column_whose_exact_cells_are_alike_ties_nothing():
    lower, upper = changed(PAIRS, (slice(4), 0), 1), changed(PAIRS + [1, 0], (slice(4), 0), 1)
    lower[4:6], upper[4:6] = [[1, 5], [1, 6]], [[1, 5], [1, 6]]
    assert outcome(Observations(lower=lower, upper=upper), NIW)[1] is not None


def test_a_memory_map_is_neither_copied_nor_given_cells(tmp_path):
    np.save(tmp_path / "rows.npy", PAIRS.astype(np.float32))
    mapped = np.load(tmp_path / "rows.npy", mmap_mode="r")
    _, data = outcome(mapped, NIW, POSITIVE)
    assert data.cells is None and np.shares_memory(data.rows.at_hand, mapped)
