"""Covariates as people have them, and what is refused."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

import cmix
from cmix.data.dataset import read_data
from cmix.data.domain import Domain

pytestmark = pytest.mark.filterwarnings("ignore::cmix.ConvergenceWarning")
SHORT = {"draws": 20, "warmup": 20, "thin": 1, "chains": 1, "n_jobs": 1, "rng": 0}
ONE = cmix.Mixture(cmix.Regression(), weights=cmix.Dirichlet(1))
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"one": 1.0, "age": RNG.normal(50, 9, 60), "smokes": RNG.random(60) < 0.5, "arm": np.tile(["b", "c", "a"], 20)}
)
CODED = np.column_stack([TABLE["age"], TABLE["smokes"], TABLE["arm"] == "b", TABLE["arm"] == "c"])
Y = pd.Series(CODED @ [0.1, 1, 2, -2] + RNG.normal(size=60))


def read(covariates, y=Y, family=ONE.family, constraint=None, outside="raise"):
    return read_data(y, Domain(family, constraint), mixture=True, outside=outside, covariates=covariates)


@pytest.mark.parametrize(
    "table",
    [TABLE, TABLE[::-1], dict(TABLE), TABLE.to_dict("list"), pl.DataFrame(TABLE.to_dict("list")), pa.table(TABLE)]
    + [TABLE.to_records(index=False)],
    ids=lambda table: type(table).__name__,
)
def test_every_table_is_coded_alike(table):
    data = read(table)
    assert data.summary.covariates.coding.names == ("age", "smokes", "arm[b]", "arm[c]")
    np.testing.assert_array_equal(data.cells.covariates, CODED)


def test_categories_keep_their_order_and_lose_dropped_levels():
    arm = pd.Categorical(TABLE["arm"], ["c", "unused", "b", "a"])
    assert read({"arm": arm}).summary.covariates.coding.names == ("arm[b]", "arm[a]")
    dropped = read({"arm": arm}, np.where(arm == "c", -1, np.abs(Y)), constraint=cmix.Interval(0), outside="drop")
    assert dropped.summary.covariates.coding.names == ("arm[a]",)
    assert len(dropped.cells) == 40


@pytest.mark.parametrize("shared", [True, False])
def test_units_and_origin_do_not_matter(shared):
    model, z = cmix.Mixture(cmix.Regression(shared=shared), weights=cmix.Dirichlet(2)), CODED[:, :2]
    plain = model.fit(Y, covariates=z, **SHORT)
    moved = model.fit(Y, covariates=z * [1e6, 1e-3] + [2e9, 2000], **SHORT)
    np.testing.assert_allclose(moved.draws["slopes"] * [1e6, 1e-3], plain.draws["slopes"], rtol=1e-4, atol=1e-6)


def test_a_stated_prior_on_the_intercept_does_not_stop_a_year():
    year = 2000 + CODED[:, 0] / 5
    errors = cmix.NormalInverseGamma(stats.norm(0, 1e5), 1, 2, 2)
    model = cmix.Mixture(cmix.Regression(errors, stats.norm(0, 100)), weights=cmix.Dirichlet(1))
    slopes = model.fit(Y, covariates=year, **SHORT | {"draws": 400}).draws["slopes"]
    line = stats.linregress(year, Y)
    assert slopes.mean() == pytest.approx(line.slope, abs=0.25 * line.stderr)
    assert slopes.std() == pytest.approx(line.stderr, rel=0.3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([TABLE.assign(months=12 * TABLE["age"] + 6)], r"'months' of covariates follows from \['age'\]"),
        ([TABLE.assign(age=TABLE["age"].where(TABLE.index != 7))], "NaN .* row 7, column 'age'"),
        ([TABLE.assign(arm=TABLE["arm"].where(TABLE.index != 7))], "'arm' of covariates has no label in row 7"),
        ([TABLE.assign(day=pd.Timestamp(2020, 1, 1))], "'day' of covariates holds dates"),
        ([TABLE[["one"]]], "no column of covariates varies"),
        ([CODED[:50]], "50 rows, but X has 60"),
        ([{"id": np.arange(150).astype(str)}, np.arange(150.0)], "149 of them from the levels of 'id'"),
        (["y ~ age"], "formulas"),
        ([None], "needs covariates"),
        ([CODED, CODED[:, :2]], "one column"),
        ([TABLE, Y, cmix.NormalInverseGamma()], "takes no covariates"),
        ([TABLE, np.ones(60), cmix.PoissonGamma(exposure="years")], "exposure names the column 'years'"),
        ([{"m": [1, 0]}, [1, 0], cmix.PoissonGamma(exposure="m")], "'m' of covariates has 0 in row 1"),
        ([{"m": [3, 2]}, [1, 4], cmix.BinomialBeta("m")], "row 1 has 4 successes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_fitted_is_named(arguments, message):
    with pytest.raises(cmix.InputError, match=message):
        read(*arguments)


@pytest.mark.parametrize("beside", [{}, {"covariates": {"z": Y}}, {"groups": Y > 0}])
def test_other_models_name_the_cure(beside):
    with pytest.raises(cmix.InputError, match=r"Mixture.*Dirichlet\(1\)"):
        cmix.SelectionModel(cmix.Regression(), cmix.Probit(0, 1)).fit(Y, **beside)
    with pytest.raises(cmix.InputError, match="without Independent"):
        cmix.Independent(cmix.Regression(), cmix.Normal())
    with pytest.raises(cmix.InputError, match="selection must be known"):
        cmix.Mixture(cmix.Regression(), cmix.Probit(stats.norm(), 1)).fit(Y, covariates=TABLE)


def test_a_level_that_is_all_censored_is_warned_of():
    with pytest.warns(cmix.IdentifiabilityWarning, match="'arm' of covariates is 'a'"):
        read(TABLE, cmix.Observations.censored(Y, right=TABLE["arm"] == "a"))


def test_queries_read_rows_as_the_fit_did():
    posterior = ONE.fit(Y, covariates=TABLE, **SHORT)
    row = TABLE.iloc[4]
    expected = posterior.draws["intercept"][..., 0] + posterior.draws["slopes"] @ CODED[4]
    for given in [row, dict(row), TABLE.iloc[[4], ::-1].assign(other="x"), list(row), list(row)[1:]]:
        np.testing.assert_allclose(posterior.given(given).mean_draws(), expected)
    for given, message in [(dict(row, arm="d"), "'arm' of covariates has the level 'd'"), ({"age": 3}, "lacks")]:
        with pytest.raises(cmix.InputError, match=message):
            posterior.given(given)
    for question in [lambda: posterior.pdf([1.0]), posterior.mean_draws, lambda: posterior.labels([1.0])]:
        with pytest.raises(cmix.InputError, match=r"depends on the covariates \['age'"):
            question()
