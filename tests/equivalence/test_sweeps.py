"""The same rows, said two ways, go through different steps of the sweep and must reach the same posterior."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from arviz_stats.base import array_stats
from helpers import ExponentialGamma
from numpy import inf
from scipy import stats

import cmix
from cmix import Observations

RNG = np.random.default_rng(0)
NORMALS = cmix.NormalInverseGamma(1, 0.5, 3, 1)
LENGTHS = {"draws": 500, "warmup": 300, "thin": 6, "n_jobs": 1}


@dataclass(frozen=True)
class Setting:
    """Each row has ``counts`` copies."""

    family: object
    region: object
    rows: np.ndarray
    truncate: str = "mixture"
    background: float = 0.0
    sampler: str = "stick-breaking"
    weights: object = cmix.DirichletProcess(1.0)

    @property
    def counts(self):
        return 1 + np.arange(len(self.rows)) % 3

    def fit(self, rows, seed, group_concentration=None, **options):
        parts = self.family, self.region, self.weights, self.truncate, self.background, group_concentration
        return cmix.Mixture(*parts).fit(rows, sampler=self.sampler, threshold=inf, rng=seed, **LENGTHS | options)


LINE = Setting(NORMALS, cmix.Interval(0, 4), np.append(RNG.uniform(0, 0.6, 7), RNG.uniform(2, 3, 5)))
SETTINGS = {
    "line": LINE,
    "plane": Setting(cmix.GaussianNIW([1, 1], 0.5, 2 * np.eye(2), 6), cmix.Box(0, inf), RNG.exponential(1, (12, 2))),
    "logs": replace(LINE, family=cmix.Transformed(cmix.NormalInverseGamma(0, 1, 3, 1), "log")),
    "counts": Setting(cmix.PoissonGamma(3, 1), cmix.Interval(1, 30), RNG.poisson([1, 6] * 6) + 1.0),
    "python": replace(LINE, family=ExponentialGamma(6, 6)),
    "finite": replace(LINE, weights=cmix.Dirichlet(3, 0.7)),
    "unknown size": replace(LINE, weights=cmix.Dirichlet(stats.poisson(2, loc=1), 1.0)),
    "crp": replace(LINE, sampler="crp"),
    "components": replace(LINE, truncate="components"),
    "background": replace(LINE, background=0.3),
}
pytestmark = pytest.mark.filterwarnings("ignore::cmix.DataWarning", "ignore::cmix.ConvergenceWarning")


def all_but(*names):
    return pytest.mark.parametrize("name", [name for name in SETTINGS if name not in names])


def assert_same_answers(a, b, at):
    """The mean and the spread over the draws of the density at each point, within their Monte Carlo errors."""
    first, second = (np.moveaxis(np.exp(each.logpdf_draws(at)), 2, 0) for each in (a, b))
    centre = np.mean([first, second], axis=(0, 2, 3))[:, None, None]
    for x, y in ((first, second), (abs(first - centre), abs(second - centre))):
        error = np.hypot(array_stats.mcse(x), array_stats.mcse(y))
        assert (abs(x.mean(axis=(1, 2)) - y.mean(axis=(1, 2))) < 4.5 * error).all()
        assert (error < 0.15 * x.mean(axis=(1, 2))).all(), "the chains are too rough to tell"


def check(setting, posterior, rows=None):
    plain = setting.fit(setting.rows if rows is None else rows, 1)
    assert_same_answers(plain, posterior, setting.rows[[0, 3, -1]])


@all_but("python")
@pytest.mark.long_except("components")
def test_counts_are_repeats(name):
    setting = SETTINGS[name]
    counted = setting.fit(Observations(setting.rows, counts=setting.counts), 0)
    check(setting, counted, np.repeat(setting.rows, setting.counts, axis=0))


@all_but("counts", "python")
@pytest.mark.long_except("background")
def test_a_thin_interval_is_a_point(name):
    setting = SETTINGS[name]
    check(setting, setting.fit(Observations(lower=setting.rows, upper=setting.rows + 1e-4), 0))


@all_but("counts", "python")
@pytest.mark.long
def test_a_slight_error_is_none(name):
    setting = SETTINGS[name]
    check(setting, setting.fit(Observations(setting.rows, sd=1e-4, selected_on="true"), 0))


@all_but("components", "background", "python")
@pytest.mark.long_except("counts")
def test_one_window_for_all_the_rows_is_a_constraint(name):
    setting = SETTINGS[name]
    rows = Observations(setting.rows, window=(setting.region.lower, setting.region.upper))
    windowed = replace(setting, region=None).fit(rows, 0)
    check(setting, windowed.within(setting.region))


@all_but("crp")
@pytest.mark.long
def test_shards_are_no_shards(name):
    setting = SETTINGS[name]
    check(setting, setting.fit(setting.rows, 0, shard_size=5, thin=3))


@all_but("crp")
@pytest.mark.long_except("line")
def test_one_group_with_a_huge_concentration_is_no_group(name):
    setting = SETTINGS[name]
    check(setting, setting.fit(setting.rows, 0, 1e9, groups=np.zeros(12)).group(0))


@pytest.mark.long
def test_groups_with_a_huge_concentration_are_pooled():
    check(LINE, LINE.fit(LINE.rows, 0, 1e9, groups=LINE.rows > 1).group(True))


@pytest.mark.parametrize("name", ["line", "plane", "logs", "counts"])
@pytest.mark.long_except("line")
def test_one_component_is_a_selection_model(name):
    setting = replace(SETTINGS[name], weights=cmix.Dirichlet(1))
    check(setting, cmix.SelectionModel(setting.family, setting.region).fit(setting.rows, rng=0, **LENGTHS))


@pytest.mark.long
def test_a_difference_is_noticed():
    with pytest.raises(AssertionError):
        check(LINE, replace(LINE, truncate="components").fit(LINE.rows, 0))
