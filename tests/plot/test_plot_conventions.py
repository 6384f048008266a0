"""Figures keep what the user has set on the axes and in the style, as matplotlib's own do."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.table import QTable
from helpers import QUICK

import cmix

X = np.random.default_rng(0).normal(size=(60, 2))
SHORT, NIG = QUICK | {"draws": 4, "warmup": 10}, cmix.NormalInverseGamma()


@pytest.mark.parametrize("sds", [(0.1, 10), (10, 0.1)])
@pytest.mark.long_except("sds0")
def test_two_fits_on_a_shared_axis_are_both_in_view(sds):
    axes = plt.subplots(1, 2, sharey=True)[1]
    for ax, sd in zip(axes, sds, strict=True):
        cmix.Mixture(NIG).fit(sd * X[:, 0], **SHORT).plot(ax)
    assert all(line.get_ydata().max() < ax.get_ylim()[1] for ax in axes for line in ax.lines)


@pytest.mark.parametrize("family", [cmix.GaussianNIW(), cmix.Transformed(cmix.GaussianNIW(), "asinh")])
def test_a_map_keeps_an_inverted_axis(family):
    ax = plt.subplots()[1]
    ax.invert_yaxis()
    cmix.Mixture(family).fit(X, **SHORT).plot(ax)
    assert ax.yaxis_inverted() and not ax.xaxis_inverted()
    assert ax.get_ybound()[0] < X[:, 1].min() and X[:, 1].max() < ax.get_ybound()[1]


def test_a_label_has_its_unit_and_a_column_is_still_asked_for_by_name():
    table = QTable({"depth": X[:, 0] * u.km, "count": X[:, 1]})
    assert cmix.Mixture(NIG).fit(table[["depth"]], **SHORT).plot().get_xlabel() == "depth (km)"
    posterior = cmix.Mixture(cmix.GaussianNIW()).fit(table, **SHORT)
    assert posterior.marginal("depth").plot().get_xlabel() == "depth (km)"
    axes = posterior.plot(columns=["count", "depth"])
    assert [ax.get_xlabel() for ax in axes[-1]] == ["count", "depth (km)"]


def test_rows_take_the_colour_of_the_styles_text():
    posterior = cmix.Mixture(NIG).fit(cmix.Observations(X[:, 0], sd=0.3), **SHORT)
    with plt.style.context("dark_background"):
        (dots,) = [marks for marks in posterior.plot().collections if marks.get_gid() == "measured"]
    assert (dots.get_facecolor()[:, :3] == 1).all()
