"""cdf, quantile and density_level, against scipy and against sums of the density."""

import pickle
from functools import cache

import numpy as np
import pytest
from helpers import QUICK, ExponentialGamma
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import cmix
from cmix.data.summary import summarise
from cmix.densities.density import Density
from cmix.densities.masses import Atoms
from cmix.families.frozen import FrozenFamily
from cmix.questions.sections import Section
from cmix.questions.target import Target

pytestmark = [
    pytest.mark.filterwarnings("ignore::cmix.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::cmix.IdentifiabilityWarning"),
    pytest.mark.filterwarnings("ignore::cmix.ThresholdWarning"),
]
RNG = np.random.default_rng(0)
X, COUNTS, WAITS = RNG.normal(1, 1, 300), RNG.poisson(RNG.choice([2, 15], 200)), RNG.exponential(2, 200)
GAP, OUTER = cmix.Interval(0, 1) | cmix.Interval(1.5, 3), X[(X > 0) & (X < 3) & ((X < 1) | (X > 1.5))]
NORMAL = cmix.Normal(stats.norm(0, 3), stats.halfnorm(scale=2))
MODELS = {
    "free": (cmix.Mixture(cmix.GaussianNIW()), X),
    "gap": (cmix.Mixture(cmix.GaussianNIW(), GAP), OUTER),
    "components": (cmix.Mixture(cmix.GaussianNIW(), GAP, truncate="components"), OUTER),
    "indicator": (cmix.Mixture(cmix.GaussianNIW(), cmix.Indicator(GAP.contains)), OUTER),
    "background": (cmix.Mixture(cmix.GaussianNIW(), cmix.Interval(0, 3), background=0.2), OUTER),
    "threshold": (cmix.SelectionModel(NORMAL, cmix.Threshold(None)), X[X > 0.5]),
    "probit": (cmix.SelectionModel(NORMAL, cmix.Probit(stats.norm(0, 1), 2.0)), X),
    "numpy": (cmix.Mixture(ExponentialGamma(2, 2), cmix.Interval(0.5)), WAITS[WAITS > 0.5]),
    "counts": (
        cmix.Mixture(cmix.PoissonGamma(), cmix.Interval(1) & ~cmix.Interval(4, 6)),
        COUNTS[(COUNTS > 0) & (abs(COUNTS - 5) > 1)],
    ),
    "even": (cmix.Mixture(cmix.PoissonGamma(), cmix.Indicator(lambda x: x[:, 0] % 2 == 0)), COUNTS[COUNTS % 2 == 0]),
}
DISCRETE = ("counts", "even")


@cache
def fitted(name):
    model, data = MODELS[name]
    return model.fit(data, n_jobs=1, **QUICK | {"draws": 15})


@pytest.mark.parametrize("latent", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_each_cdf_is_the_sum_of_its_density(name, latent):
    posterior = fitted(name)
    x = np.arange(-1.0, 60) if name in DISCRETE else np.linspace(-4, 8, 24001)
    density = np.exp(posterior.logpdf_draws(x, latent))
    sums = density.cumsum(axis=2) if name in DISCRETE else integrate.cumulative_trapezoid(density, x, initial=0)
    step = 1 if name in DISCRETE else 300
    found = posterior.cdf_draws(x[::step], latent)
    assert posterior.cdf(x[::step], latent) == pytest.approx(found.mean(axis=(0, 1)))
    found = found - found[..., :1]
    if name in ("indicator", "numpy") and not latent:
        # These masses are sampled, so each draw's density is itself normalised only to about 0.3%.
        assert sums[..., -1] == pytest.approx(found[..., -1], abs=0.02)
        sums *= found[..., -1:] / sums[..., -1:]
    assert np.abs(found - sums[..., ::step]).max() < 0.002
    assert posterior.cdf([-np.inf, np.inf], latent).tolist() == [0, 1]


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=12)
@given(levels=st.lists(st.floats(1e-9, 1 - 1e-9), min_size=1, max_size=4), x=st.lists(st.floats(allow_nan=False)))
def test_the_cdf_rises_and_the_quantile_inverts_it(name, levels, x):
    posterior, levels = fitted(name), np.array(levels)
    assert (np.diff(posterior.cdf(np.sort([0.0, *x]))) >= -1e-14).all()
    found = posterior.quantile(levels)
    if name in DISCRETE:
        assert (posterior.cdf(found - 1) < levels).all()
        assert (posterior.cdf(found) >= levels - 1e-11).all()
    else:
        assert posterior.cdf(found) == pytest.approx(levels, rel=1e-7, abs=1e-14)


def test_each_draw_has_the_quantiles_of_its_truncated_normal():
    posterior, q = fitted("threshold"), np.array([0, 1e-6, 0.3, 0.99, 1 - 1e-13, 1])
    mean, sd, lower = (posterior.draws[name][..., None] for name in ("mean", "sd", "lower"))
    expected = mean + sd * stats.norm.isf((1 - q) * stats.norm.sf(lower, mean, sd))
    assert posterior.quantile_draws(q) == pytest.approx(expected, rel=1e-8)
    assert posterior.quantile_draws(1e-200, latent=True) == pytest.approx(stats.norm.ppf(1e-200, mean, sd))


def test_a_table_keeps_its_relative_accuracy_far_into_a_tail():
    posterior = fitted("probit")
    for x in (-2.0, -6.0, -11.0):
        grid = np.linspace(x - 3, x, 6001)
        assert posterior.cdf(x) == pytest.approx(integrate.simpson(posterior.pdf(grid), x=grid), rel=0.02, abs=0)


@pytest.mark.parametrize("law", [stats.cauchy(), stats.gamma(0.2), stats.beta(0.5, 0.5), stats.nbinom(3, 1e-4)])
def test_awkward_latent_distributions_have_their_quantiles(law):
    q, summary = (
        np.array([1e-6, 0.01, 0.5, 0.9, 1 - 1e-4]),
        summarise(law.rvs(size=(30, 1), random_state=1) * 1.0, False),
    )
    atoms = Atoms(np.zeros((1, 1)), np.ones(1), np.arange(2), np.empty((1, 0)), np.zeros(1, dtype=np.int64))
    target = Target(Density(FrozenFamily(law), summary, None, False, atoms, 1), False)
    found = law.cdf(Section(target, [0], {}).tails.quantile(q, True)[0])
    assert np.minimum(found, 1 - found) == pytest.approx(np.minimum(q, 1 - q), rel=0.03)
    assert found == pytest.approx(q, abs=3e-4)


@pytest.mark.parametrize("name", ["gap", "counts"])
def test_the_mass_above_a_level_is_what_was_asked(name):
    posterior = fitted(name)
    x, width = (np.arange(100), 1) if name in DISCRETE else (np.linspace(0, 3, 30001), 1e-4)
    density = posterior.pdf(x)
    for mass, level in zip([0.5, 0.9], posterior.density_level([0.5, 0.9]), strict=True):
        assert width * density[density > level * (1 + 1e-9)].sum() < mass + 0.006
        assert width * density[density >= level * (1 - 1e-9)].sum() > mass - 0.006


def test_shapes_ends_and_bad_input():
    posterior = fitted("gap")
    assert (
        np.shape(posterior.cdf(0.5))
        == np.shape(posterior.quantile(0.5))
        == np.shape(posterior.density_level(0.5))
        == ()
    )
    assert posterior.cdf_draws(0.5).shape == posterior.quantile_draws(0.5).shape == (2, 15, 1)
    assert posterior.cdf([]).shape == posterior.quantile([]).shape == (0,)
    assert posterior.quantile([0, 1]).tolist() == [0, 3]
    assert pickle.loads(pickle.dumps(posterior)).quantile(0.3) == posterior.quantile(0.3)
    for method, value in [
        ("quantile", 99),
        ("quantile", np.nan),
        ("quantile", "a"),
        ("cdf", np.nan),
        ("density_level", 1),
    ]:
        with pytest.raises(cmix.InputError):
            getattr(posterior, method)(value)
