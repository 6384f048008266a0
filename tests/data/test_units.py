"""Values, ends and errors in astropy's units, the logarithmic ones included."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from helpers import QUICK, assert_same_draws
from numpy import inf, nan
from numpy.testing import assert_allclose

import cmix
from cmix import Observations

X = np.random.default_rng(0).normal(size=60)
SHORT, MODEL = QUICK | {"draws": 3, "warmup": 5}, cmix.Mixture(cmix.NormalInverseGamma())


def flux(magnitudes):
    return 10 ** (-0.4 * (np.asarray(magnitudes, dtype=float) - 8.9)) * u.Jy


@pytest.fixture(scope="module")
def in_magnitudes():
    return MODEL.fit((20 + X) * u.ABmag, **SHORT)


def test_a_histogram_has_the_unit_of_its_edges():
    counts, edges = np.histogram((5 + X) * u.km)
    posterior = MODEL.fit(Observations.from_histogram(counts, edges), **SHORT)
    assert_allclose(posterior.logpdf([5000] * u.m), posterior.logpdf([5]))
    assert Observations.from_histogram(counts, edges, window=(1000 * u.m, inf))._cells.opens[0] == 1


def test_either_end_may_bring_the_unit():
    rows = Observations(lower=np.zeros(2), upper=[1, 2] * u.km, sd=100 * u.m)
    assert_allclose(rows._cells.variance, 0.01)


def test_intervals_of_flux_change_ends_as_magnitudes(in_magnitudes):
    faint, bright = flux([21, 21, 20, 20, nan]), flux([19, -inf, 20, 20, nan])
    faint[3] = -1e-6 * u.Jy
    expected = Observations(lower=[19, -inf, 20, 20, nan], upper=[21, 21, 20, inf, nan], window=(15, inf))
    rows = Observations(lower=faint, upper=bright, window=(-inf, flux(15)))
    assert_allclose(in_magnitudes.logpdf(rows), in_magnitudes.logpdf(expected), atol=1e-9)
    with pytest.raises(cmix.InputError, match="-1, in row 0, has no value"):
        in_magnitudes.logpdf(Observations([-1] * u.Jy))


def test_a_least_flux_is_a_greatest_magnitude():
    rows = Observations.clipped([20, 22] * u.ABmag, lower=flux(21), window=(flux(23), inf))
    assert_allclose([rows.lower[:, 0], rows.upper[:, 0]], [[20, 21], [20, inf]])
    assert_allclose([rows._cells.opens[0], rows._cells.closes[0]], [[-inf], [23]])


@pytest.mark.parametrize(
    ("unit", "sd"),
    [(u.ABmag, 0.1 * u.mag), (u.ABmag, 100 * u.mmag), (u.ABmag, 0.1 * u.ABmag), (u.dex(u.cm), 0.1 * u.dex)],
)
def test_an_error_is_a_difference(unit, sd):
    assert_allclose(Observations([20] * unit, sd=sd)._cells.variance, 0.01)


def test_errors_convert_between_logarithms_but_not_from_a_linear_unit(in_magnitudes):
    in_dex = Observations(np.log10(flux([20]).value) * u.dex(u.Jy), sd=0.2 * u.dex)
    assert_allclose(in_magnitudes.logpdf(in_dex), in_magnitudes.logpdf(Observations([20], sd=0.5)), rtol=1e-4)
    with pytest.raises(cmix.InputError, match="sd is in 'uJy'.*logarithmic"):
        Observations([20] * u.ABmag, sd=0.33 * u.uJy)
    with pytest.raises(cmix.InputError, match="logarithmic"):
        in_magnitudes.logpdf(Observations(flux([20]), sd=0.33 * u.uJy))


def test_a_covariance_is_in_squared_units():
    assert_allclose(Observations([[1, 2]] * u.km, covariance=np.eye(2) * 1e4 * u.m**2)._cells.variance, 0.01)
    with pytest.raises(cmix.InputError, match="not the square"):
        Observations([[1, 2]] * u.km, covariance=np.eye(2) * u.km)


def test_a_unit_of_another_kind_is_refused_by_the_arguments_name():
    with pytest.raises(cmix.InputError, match="of sd is in 's', but that of values was in 'km'"):
        Observations([1, 2] * u.km, sd=1 * u.s)


PLACES = np.random.default_rng(0).uniform(0, 0.4, (30, 2))


@pytest.mark.parametrize(
    "make",
    [
        lambda unit: cmix.Mixture(cmix.GaussianNIW(), cmix.Box([0, 0], [5, 5] * unit) & cmix.Ball([0, 0], 9)),
        lambda unit: cmix.Mixture(cmix.GaussianNIW(), cmix.Ball([0, 0] * unit, 1)),
        lambda unit: cmix.Mixture(cmix.GaussianNIW(), cmix.Polygon([[0, 0], [1, 0], [0, 1]] * unit)),
        lambda unit: cmix.Mixture(cmix.GaussianNIW(), cmix.Polytope([[1, 0]], [1] * unit)),
        lambda unit: cmix.Mixture(cmix.GaussianNIW(mean=[0, 0] * unit, scale=np.eye(2) * unit**2)),
        lambda unit: cmix.Mixture(cmix.Independent([cmix.GaussianDiagonal(mean=[0, 0] * unit)])),
    ],
)
def test_a_models_arrays_may_have_the_unit_of_the_data_and_no_other(make):
    options = {"draws": 2, "warmup": 2, "chains": 1, "rng": 0}
    assert_same_draws(make(u.km).fit(PLACES * u.km, **options), make(np.ones(1)).fit(PLACES, **options))
    with pytest.raises(cmix.InputError, match="to_value"):
        make(u.m).fit(PLACES * u.km, **options)


@pytest.mark.parametrize(
    "make",
    [
        lambda: cmix.Box([0, 0] * u.km, [5000, 5000] * u.m),
        lambda: cmix.Box([0, 0], [5000, 5000] * u.m).contains(PLACES * u.km),
        lambda: cmix.Mixture(cmix.GaussianNIW()).fit(PLACES * u.km, **QUICK).probability(cmix.Box(0, [5, 5] * u.m)),
        lambda: cmix.Interval(0, 5 * u.km),
        lambda: cmix.GaussianNIW(mean=[0 * u.m, 0 * u.m]),
    ],
)
def test_a_model_never_strips_a_unit(make):
    with pytest.raises(cmix.InputError, match="to_value"):
        make()


@pytest.mark.parametrize(
    ("unit", "period", "cure"),
    [(u.deg, 2 * np.pi, "360"), (u.rad, 360, "6.28"), (u.h, 2 * np.pi, "period"), (u.deg, 180, None), (u.h, 24, None)],
)
def test_an_angles_unit_says_what_a_turn_is(unit, period, cure):
    with (
        pytest.warns(cmix.DataWarning, match=cure)
        if cure
        else warnings.catch_warnings(action="error", category=cmix.DataWarning)
    ):
        cmix.Mixture(cmix.VonMises(period)).fit(X * unit, **SHORT)
