"""A value is compared with a limit in the precision in which it was recorded, as NumPy compares it."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import QUICK
from numpy.testing import assert_array_equal

import cmix
from cmix import Observations

VALUES = np.random.default_rng(0).normal(0.5, 0.5, 200)
SHORT, NIG = QUICK | {"draws": 2, "warmup": 2}, cmix.NormalInverseGamma()
EDGED = np.append(np.linspace(-1.1, 1.1, 30), 0.05).astype(np.float32)


@pytest.mark.parametrize("kind", [np.float16, np.float32, np.float64])
@pytest.mark.parametrize("hold", [np.asarray, pd.DataFrame, pl.Series, np.ma.masked_invalid, da.from_array])
def test_saturated_readings_are_censored(kind, hold):
    v = np.clip(VALUES, 0.1, 0.9).astype(kind)
    v[:2] = np.nextafter(kind(0.1), kind(1)), np.nextafter(kind(0.9), kind(0))
    rows = Observations.clipped(hold(v), 0.1, 0.9)
    assert_array_equal(np.isinf(rows.lower[:, 0]), v <= 0.1)
    assert_array_equal(np.isinf(rows.upper[:, 0]), v >= 0.9)


def test_each_column_has_its_own_precision_and_so_has_a_limit():
    frame = pd.DataFrame({"single": np.float32([0.9]), "double": [float(np.float32(0.9))]})
    assert np.isinf(Observations.clipped(frame, upper=0.9).upper).tolist() == [[True, False]]
    assert Observations.clipped([0.1], upper=np.float32(0.1)).upper == np.inf
    assert Observations(lower=np.float32([0.1]), upper=[0.1])._cells.are_points


def test_values_on_a_windows_edge_are_inside():
    posterior = cmix.Mixture(NIG).fit(Observations(EDGED, window=(-1.1, 1.1)), **SHORT)
    assert np.isfinite(posterior.logpdf(Observations(EDGED, window=(-1.1, 1.1)))).all()


@pytest.mark.parametrize("region", [cmix.Interval(-1.1, 1.1), cmix.Interval(-1.1, 1.1) | cmix.Interval(5, 6)])
@pytest.mark.parametrize("hold", [np.asarray, da.from_array, lambda v: Observations(v, counts=2)])
def test_values_on_a_regions_edge_are_inside(region, hold):
    posterior = cmix.Mixture(NIG, region).fit(hold(EDGED), **SHORT)
    assert region.contains(EDGED).all() and np.isfinite(posterior.logpdf(hold(EDGED))).all()
    beyond = np.nextafter(np.float32([1.1]), np.float32(2))
    assert not region.contains(beyond) and posterior.pdf(beyond) == 0
