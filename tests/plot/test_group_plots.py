"""The figures of groups stay readable, and keep to what was observed."""

import numpy as np
import pytest

import cmix

SHORT = {"draws": 20, "warmup": 30, "thin": 1, "chains": 1, "rng": 0}


def test_a_long_legend_covers_no_curve():
    x = np.random.default_rng(0).normal(size=80)
    ax = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, groups=np.arange(80) % 8, **SHORT).plot()
    ax.figure.draw_without_rendering()
    assert ax.bbox.x1 <= ax.get_legend().get_window_extent().x0 < ax.figure.bbox.x1


def test_a_log_ratio_stops_where_censoring_hides_the_rows():
    rows = cmix.Observations.clipped(np.random.default_rng(0).lognormal(size=100), upper=1.5)
    model = cmix.Mixture(cmix.Transformed(cmix.NormalInverseGamma(), "log"))
    ax = model.fit(rows, groups=np.arange(100) % 2, **SHORT).compare(0, 1).plot()
    assert ax.lines[-1].get_xdata().max() == pytest.approx(1.5)


def test_the_legend_of_populations_has_the_shares_of_their_table():
    x = np.random.default_rng(0).normal(np.repeat([0, 8], [40, 20]))
    populations = cmix.Mixture(cmix.NormalInverseGamma()).fit(x, groups=np.arange(60) % 2, **SHORT).populations(2)
    printed = [line.split()[2] for line in repr(populations).splitlines()[2:]]
    assert [text.get_text()[3:-1] for text in populations.plot().get_legend().get_texts()] == printed


@pytest.mark.long
def test_a_map_outlines_the_higher_side_and_hatches_the_lower():
    group = np.repeat([0, 1], 200)
    X = np.random.default_rng(0).normal(np.outer(4 * group, [1, 0]))
    ax = cmix.Mixture(cmix.GaussianNIW()).fit(X, groups=group, **SHORT).compare(1, 0).plot()
    outlined, hatched = ax.collections
    assert hatched.filled and not outlined.filled
    assert hatched.get_paths()[0].contains_points([(0, 0), (4, 0)]).tolist() == [True, False]
