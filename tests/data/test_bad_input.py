"""Each error names its cause and its cure."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import shapely
from helpers import L_SHAPE, QUICK, l_points, line_points
from scipy import sparse, stats

import cmix

X, Y, LINE = l_points(30), np.linspace(1, 2, 9), line_points()
REGION, GAUSSIAN, NORMAL = cmix.Polygon(L_SHAPE), cmix.GaussianNIW(), cmix.Normal()
FAR = cmix.Polygon(np.add(L_SHAPE, [-88, 41]))


def fit(data, family=GAUSSIAN, constraint=None, weights=None, truncate="mixture", **options):
    return cmix.Mixture(family, constraint, weights, truncate).fit(data, **QUICK | options)


def select(selection, data=Y, family=NORMAL, **options):
    return cmix.SelectionModel(family, selection).fit(data, **QUICK | options)


def changed(row, value):
    data = X.copy()
    data[row, 1] = value
    return data


CASES = {
    "NaN .* row 4, column 1": lambda: fit(changed(4, np.nan)),
    "inf in row 2, column 'b'": lambda: fit(pd.DataFrame(changed(2, np.inf), columns=["a", "b"])),
    "1e\\+200 in row 2.*rescale": lambda: fit(changed(2, 1e200)),
    "masked .* row 3": lambda: fit(np.ma.masked_equal(changed(3, -99), -99)),
    "missing.* row 1": lambda: fit(pd.Series([1, None, 3], dtype="Int64")),
    "missing.* row 2": lambda: fit(pl.DataFrame({"a": [1.0, 2.0, None]})),
    "missing .* in row 1, column 0": lambda: fit([1.0, None]),
    "column 'name' of X holds text": lambda: fit(pd.DataFrame({"a": Y, "name": "x"})),
    "column 1 of X holds text": lambda: fit([[1, "2"], [3, "4"]]),
    "column 'b' is constant": lambda: fit(pl.DataFrame({"a": Y, "b": 0 * Y})),
    "datetime": lambda: fit(pd.DataFrame({"t": pd.date_range("2020", periods=3)})),
    "complex": lambda: fit(Y * 1j),
    "sparse": lambda: fit(sparse.csr_array(X)),
    "not a point": lambda: fit([shapely.Point(0, 0), shapely.box(0, 0, 1, 1)]),
    "differ in length": lambda: fit([[1, 2], [3]]),
    "shape \\(30, 2, 1\\)": lambda: fit(X[..., None]),
    "no rows": lambda: fit([]),
    "limit is 100.*transpose": lambda: fit(np.eye(3, 500)),
    "1 column.* X has 2.*GaussianNIW": lambda: fit(X, cmix.NormalInverseGamma()),
    "2 column.* X has 1": lambda: fit(Y, constraint=REGION),
    "negative value -1.0 in row 1": lambda: fit([1, -1], cmix.PoissonGamma()),
    "fractional value 1.5 in row 0": lambda: fit([1.5], cmix.PoissonGamma()),
    "1 of 30 rows lie outside.*row 7.*outside='drop'": lambda: fit(changed(7, 5), constraint=REGION),
    "Swapping the two columns": lambda: fit((X + [-88, 41])[:, ::-1], constraint=FAR),
    "units seem to differ": lambda: fit(1e5 * X + 4e6, constraint=FAR),
    "is empty: lower must not": lambda: cmix.Interval(1, 0),
    "is empty: it has no volume": lambda: fit(Y, constraint=cmix.Interval(0, 1) & cmix.Interval(2, 3)),
    "holds no whole number": lambda: fit([1], cmix.PoissonGamma(), cmix.Interval(0.2, 0.8)),
    "may be empty": lambda: fit(X, constraint=REGION & ~REGION),
    "Polytope is empty": lambda: cmix.Polytope([[1], [-1]], [0, -1]),
    "radius must be positive": lambda: cmix.Ball([0], 0),
    "use cmix.Threshold": lambda: cmix.Interval(0, stats.norm()),
    "wrap a geometry in cmix.Polygon": lambda: cmix.Mixture(GAUSSIAN, shapely.box(0, 0, 1, 1)),
    "not symmetric positive definite": lambda: cmix.GaussianNIW(scale=[[1, 2], [2, 1]]),
    "df.*greater than 1": lambda: fit(X, cmix.GaussianNIW(df=0.5)),
    "sd must exceed 0.*halfnorm": lambda: cmix.Normal(0, stats.norm()),
    "must be frozen": lambda: cmix.Normal(stats.norm),
    "discount must lie": lambda: cmix.PitmanYor(1, 1),
    "truncate must be one of": lambda: fit(X, truncate="both"),
    "draws must be a whole number": lambda: fit(X, draws=0),
    "threshold must be from 0": lambda: fit(X, threshold=-1),
    "rng must be": lambda: fit(X, rng="seed"),
    "executor must be": lambda: fit(X, executor="threads"),
    "CRP needs a conjugate family.*stick-breaking": lambda: fit(Y, NORMAL, sampler="crp"),
    "CRP has no cap": lambda: fit(X, weights=cmix.DirichletProcess(1, 5), sampler="crp"),
    "cannot be sharded: use sampler='stick-breaking'": lambda: fit(X, sampler="crp", shard_size=10),
    "use truncate='mixture'": lambda: fit(X, constraint=REGION, truncate="components", n_rejected=3),
    "would need about .* GB.*fewer draws": lambda: fit(X, draws=10**11),
    "coclustering matrix.*subset": lambda: fit(Y).coclustering(np.ones(10**6)),
    "level must lie": lambda: fit(Y).pdf_band(Y, 95),
    "NaN .* row 1": lambda: fit(Y).logpdf([1, np.nan]),
    "lacks \\['b'\\]": lambda: fit(pd.DataFrame(X, columns=["a", "b"])).logpdf(pd.DataFrame(X, columns=["a", "c"])),
    "n_rejected must be a whole number of at least 0": lambda: select(cmix.Probit(0, 1), n_rejected=-1),
    "nothing can be accepted.*row 0": lambda: select(cmix.SelectionFunction(lambda X: X[:, 0] - 1)),
    "no support beyond the observation 2.*widen": lambda: select(cmix.Threshold(upper=stats.uniform(0, 1.5))),
    "no support where the data need it": lambda: select(
        cmix.SelectionFunction(lambda X, top: X[:, 0] < top, top=stats.uniform())
    ),
    "no closed-form mass: use method='quadrature'": lambda: select(cmix.Logistic(0, 1), method="exact"),
    "one dimension: use method='augmentation'": lambda: select(REGION, X, GAUSSIAN, method="quadrature"),
    "needs a direction": lambda: select(cmix.Probit(0, 1), X, GAUSSIAN),
    "calibration must be a pair": lambda: select(cmix.Probit(), calibration=Y),
    "row 0 of the calibration": lambda: select(cmix.Probit(), calibration=([0.0], stats.lognorm(1))),
    "both be named 'sd'": lambda: select(cmix.SelectionFunction(lambda X, sd: 0 * X + 0.5, sd=stats.norm())),
    "cannot integrate": lambda: cmix.mass(stats.norm(), cmix.Logistic(0, 1), "exact"),
    "yerr must be positive, but is 0 in row 0": lambda: cmix.OutlierModel().fit(*LINE[:2], 0),
    "have 40, 39 and 40 rows": lambda: cmix.OutlierModel().fit(LINE[0], LINE[1][1:], LINE[2]),
    "each of the curve's parameters": lambda: cmix.OutlierModel(lambda x, a: a * x),
    "inlier_fraction must lie": lambda: cmix.OutlierModel(inlier_fraction=stats.norm()),
}


@pytest.mark.parametrize("message", CASES)
def test_input_errors(message):
    with pytest.raises(cmix.InputError, match=message):
        CASES[message]()


def test_values_that_a_users_function_may_not_return():
    with pytest.raises(cmix.ExtensionError, match="returned 1.125 at .* between 0 and 1"):
        select(cmix.SelectionFunction(lambda X: X[:, 0]))
    with pytest.raises(cmix.ExtensionError, match="returned NaN"):
        cmix.OutlierModel(lambda x, a: np.sqrt(a) * x, {"a": stats.norm()}).fit(*LINE, **QUICK)


@pytest.mark.parametrize("truncate", ["mixture", "components"])
def test_a_runaway_is_stopped(truncate):
    with pytest.raises(cmix.RunawayError, match="finite threshold"):
        fit([9.0], cmix.Normal(0, 1), cmix.Interval(8), truncate=truncate, threshold=np.inf)


def test_a_count_of_rejections_that_cannot_have_happened():
    with pytest.raises(cmix.RunawayError, match="Check that n_rejected"):
        fit([0.0], cmix.Normal(0, 1), cmix.Interval(-9, 9), n_rejected=5)


@pytest.mark.parametrize("shard_size", [None, 8])
def test_rows_outside_can_be_dropped(shard_size):
    dropped = fit(changed(7, 5), constraint=REGION, outside="drop", shard_size=shard_size)
    assert dropped.n_dropped == 1
    kept = fit(np.delete(X, 7, axis=0), constraint=REGION, shard_size=shard_size)
    np.testing.assert_array_equal(dropped.draws["mean"], kept.draws["mean"])
