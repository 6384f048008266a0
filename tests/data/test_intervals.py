"""Intervals as people have them: pandas', scipy's, a histogram's, and limits on counts."""

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import cmix
from cmix import Observations

pytestmark = pytest.mark.filterwarnings("error::cmix.DataWarning")

RNG = np.random.default_rng(0)
VALUES, COUNTS = pd.Series(RNG.normal(size=100), name="x"), pd.Series(RNG.poisson(2.5, 100))
SHORT, POISSON = QUICK | {"draws": 3, "warmup": 5}, cmix.Mixture(cmix.PoissonGamma(), weights=cmix.Dirichlet(1))


@pytest.fixture(scope="module")
def of_counts():
    return POISSON.fit(COUNTS, **SHORT)


def chance(posterior, least, most):
    return posterior.pdf(np.arange(least, most + 1)).sum()


@pytest.mark.parametrize("hold", [pd.Series, pd.IntervalIndex, pd.Categorical, list, lambda x: pd.Series(x).to_frame()])
def test_pandas_intervals_are_intervals(hold):
    rows = Observations(hold(pd.cut([0.5, 2.5, nan], [0, 1, 3])))
    assert rows.lower.ravel().tolist() == [0, 1, -inf] and rows.upper.ravel().tolist() == [1, 3, inf]


def test_a_column_of_intervals_keeps_its_labels_beside_others():
    frame = pd.DataFrame({"age": pd.cut([5, 15], [0, 10, 20]), "weight": [20.0, 50]}, index=["x", "y"])
    rows = Observations(frame, counts=pd.Series({"y": 2, "x": 1}))
    assert rows.names == ("age", "weight") and rows.counts.tolist() == [1, 2]
    assert rows.upper.tolist() == [[10, 20], [20, 50]]


@pytest.mark.parametrize(
    ("rows", "least", "most"),
    [
        (Observations([pd.Interval(1, 4, "right")]), 2, 4),
        (Observations([pd.Interval(1, 4, "left")]), 1, 3),
        (Observations([pd.Interval(1, 4, "both")]), 1, 4),
        (Observations([pd.Interval(1, 3, "neither")]), 2, 2),
        (Observations.censored([2], right=True), 3, 80),
        (Observations.censored([2.5], right=True), 3, 80),
        (Observations.censored([2], left=True), 0, 1),
        (Observations.censored([5, 2], right=[False, True])[1], 3, 80),
        (Observations.clipped([2], upper=2), 2, 80),
        (Observations(lower=[2]), 2, 80),
        (stats.CensoredData(right=[3]), 4, 80),
        (stats.CensoredData(left=[3]), 0, 2),
    ],
)
def test_a_count_is_not_an_end_that_is_left_out(of_counts, rows, least, most):
    assert_allclose(of_counts.pdf(rows), chance(of_counts, least, most), rtol=1e-5)


def test_flagged_counts_are_fitted_as_above_the_limit():
    flagged = POISSON.fit(Observations.censored(np.minimum(COUNTS, 2), right=COUNTS > 2), **SHORT)
    assert_array_equal((flagged.impute(0) > 2).all(axis=0), COUNTS > 2)
    with pytest.raises(cmix.InputError, match="row 0.*can take"):
        POISSON.fit(Observations([pd.Interval(1, 2, "neither"), pd.Interval(0, 5)]), **SHORT)


def test_censored_data_take_a_window():
    data = stats.CensoredData.right_censored([3, 1, 2], [True, False, False])
    rows = Observations(data, window=(0.5, inf))
    assert rows.upper.ravel().tolist() == [1, 2, inf] and (rows._cells.opens == 0.5).all()
    with pytest.warns(cmix.DataWarning, match="regrouped"):
        Observations(data, window=([0.1, 0.2, 0.3], inf))


def test_value_counts_are_put_back_in_order():
    bins, edges = pd.cut(VALUES, 4, retbins=True)
    expected = np.histogram(VALUES, edges)[0]
    assert_array_equal(Observations.from_histogram(bins.value_counts(), edges).counts, expected)
    named = pd.cut(VALUES, 4, labels=list("zyxw"))
    assert_array_equal(Observations.from_histogram(named.value_counts(), edges).counts, expected)
    both = pd.crosstab(bins, pd.cut(COUNTS, [-1, 2, 20])).iloc[::-1, ::-1]
    rows = Observations.from_histogram(both, edges, [-1, 2, 20])
    assert_array_equal(rows.counts, np.histogram2d(VALUES, COUNTS, [edges, [-1, 2.5, 20]])[0].ravel())
    with pytest.warns(cmix.DataWarning, match="sort_index"):
        Observations.from_histogram(pd.cut(VALUES, 4, labels=False).value_counts(), edges)
    with pytest.raises(cmix.InputError, match="a bin labelled"):
        Observations.from_histogram(bins.value_counts(), edges + 3)


@pytest.mark.parametrize(
    ("options", "bins"),
    [({}, [(1, 2), (3, 5)]), ({"include_lowest": True}, [(0, 2), (3, 5)]), ({"right": False}, [(0, 1), (2, 4)])],
)
def test_labelled_bins_are_closed_as_their_labels_are(of_counts, options, bins):
    rows = Observations.from_histogram(pd.cut(COUNTS, [0, 2, 5], **options).value_counts(), [0, 2, 5])
    assert_allclose(of_counts.pdf(rows), [chance(of_counts, *ends) for ends in bins], rtol=1e-5)


def test_a_limit_at_the_end_of_the_support_is_told_to_move_in():
    model = cmix.Mixture(cmix.Transformed(cmix.NormalInverseGamma(), "logit"))
    with pytest.raises(cmix.InputError, match=r"must lie inside \(0, 1\).*half a step") as caught:
        model.fit(Observations.clipped(VALUES.clip(0, 1), 0, 1), **SHORT)
    assert "drop" not in str(caught.value)


def test_a_masked_bin_is_refused():
    with pytest.raises(cmix.InputError, match="masked bin"):
        Observations.from_histogram(np.ma.masked_equal([5, 999, 7], 999), [0, 1, 2, 3])
