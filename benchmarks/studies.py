"""Simulated studies whose truth is known, for ``coverage.py``."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy import special, stats

import cmix

#: A model's ``fit``, with the lengths and the seed already chosen.
Fit = Callable[..., Any]


@dataclass(frozen=True)
class Quantities:
    """What a study reports. ``draws`` takes a posterior, and gives (chain, draw, quantity)."""

    name: str
    truth: np.ndarray
    draws: Callable[[Any], np.ndarray]
    #: Whether the interval runs from 0 to an upper 95% bound. Otherwise it is the central 90%.
    bounded_above: bool = False

    def interval(self, posterior) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = np.quantile(self.draws(posterior), [0.05, 0.95], axis=(0, 1))
        return (np.zeros_like(lower) if self.bounded_above else lower), upper


@dataclass(frozen=True)
class Study:
    name: str
    model: cmix.Mixture
    #: Simulates the rows, and returns their fit.
    conduct: Callable[[Fit, np.random.Generator], Any]
    quantities: Quantities
    #: By how much a posterior's mean log density falls short of the truth's.
    loss: Callable[[Any], float]
    #: A family whose prior was tuned to this kind of study, from the rows' centre and scale.
    tuned: Callable[[float, float], cmix.ComponentFamily] | None = None


def quantiles(truth, *levels: float) -> Quantities:
    name = "quantiles " + ", ".join(f"{level:g}" for level in levels)
    return Quantities(name, truth.ppf(levels), lambda posterior: posterior.quantile_draws(levels))


def probabilities(truth, *points: float) -> Quantities:
    name = "cdf at " + ", ".join(f"{point:g}" for point in points)
    return Quantities(name, truth.cdf(points), lambda posterior: posterior.cdf_draws(points))


def densities(truth, points: Sequence[Any], where: str) -> Quantities:
    return Quantities(f"density at {where}", truth.pdf(points), lambda fit: np.exp(fit.logpdf_draws(points)))


def loss_at(points: np.ndarray, log_density: np.ndarray) -> Callable[[Any], float]:
    return lambda posterior: float((log_density - posterior.logpdf(points)).mean())


def loss_against(truth) -> Callable[[Any], float]:
    """The Kullback-Leibler divergence, by the midpoint rule on the truth's quantiles."""
    points = truth.ppf((np.arange(200) + 0.5) / 200)
    return loss_at(points, truth.logpmf(points) if hasattr(truth, "logpmf") else truth.logpdf(points))


class Tabulated:
    """A distribution in one dimension, from a function in proportion to its density."""

    def __init__(self, height: Callable[[np.ndarray], np.ndarray], lower: float, upper: float) -> None:
        self.height, self.edges = height, np.linspace(lower, upper, 20_001)
        cells = height((self.edges[1:] + self.edges[:-1]) / 2) * np.diff(self.edges)
        self.mass = cells.sum()
        self.below = np.append(0, cells.cumsum() / self.mass)

    def logpdf(self, x):
        return np.log(self.height(x) / self.mass)

    def ppf(self, levels):
        return np.interp(levels, self.below, self.edges)

    def rvs(self, size, random_state):
        return self.ppf(random_state.random(size))


class NormalInPolygon:
    """A normal of two columns, seen only within a polygon."""

    def __init__(self, normal, polygon: shapely.Polygon) -> None:
        self.normal, self.polygon = normal, polygon
        even = stats.qmc.MultivariateNormalQMC(normal.mean, normal.cov, seed=0).random(2**16)
        self.mass = shapely.contains_xy(polygon, *even.T).mean()

    def pdf(self, points):
        return self.normal.pdf(points) / self.mass

    def logpdf(self, points):
        return np.log(self.pdf(points))

    def rvs(self, size, random_state):
        points = self.normal.rvs(int(3 * size / self.mass), random_state)
        return points[shapely.contains_xy(self.polygon, *points.T)][:size]


def loss_by_sampling(truth) -> Callable[[Any], float]:
    points = truth.rvs(500, np.random.default_rng(0))
    return loss_at(points, truth.logpdf(points))


NORMAL, LOG_NORMAL, EXPONENTIAL = stats.norm(), stats.lognorm(1), stats.expon()
WEIBULL, LONG_LIVED, GAMMA = stats.weibull_min(1.5, scale=10), stats.lognorm(1, scale=1000), stats.gamma(4)
DAYS, COUNTS = stats.lognorm(0.8, scale=8), stats.nbinom(2, 0.3)
INCOMES, WAGES = stats.lognorm(0.85, scale=55), stats.gamma(1.7, scale=45)
BUMPS = Tabulated(lambda x: 2 * stats.norm.pdf(x, -1, 0.7) + stats.norm.pdf(x, 2, 0.7), -6, 7)
WINDS = Tabulated(lambda x: 2 * stats.vonmises.pdf(x, 4, 2) + stats.vonmises.pdf(x, 2, 4.5), 0, 2 * np.pi)
SELECTED = Tabulated(lambda x: stats.norm.pdf(x) * special.ndtr(2 * (x - 1)), -4, 7)
PAIR = stats.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]])
CORNER = shapely.Polygon([(0, 0), (3, 0), (3, 1), (1.5, 1.5), (1, 3), (0, 3)])
PLACES = NormalInPolygon(stats.multivariate_normal([0.6, 0.6], [[1, 0.3], [0.3, 1]]), CORNER)


def exact(truth, n: int) -> Callable[[Fit, np.random.Generator], Any]:
    return lambda fit, rng: fit(truth.rvs(size=n, random_state=rng))


def non_detects(fit: Fit, rng: np.random.Generator):
    values, limits = LOG_NORMAL.rvs(40, rng), rng.choice([0.5, 1], 40)
    return fit(cmix.Observations.censored(np.maximum(values, limits), left=values < limits))


def one_limit(fit: Fit, rng: np.random.Generator):
    return fit(cmix.Observations.clipped(LOG_NORMAL.rvs(40, rng), lower=LOG_NORMAL.ppf(1 / 3)))


def relative_mean(posterior) -> np.ndarray:
    return posterior.mean_draws()[..., None] / LOG_NORMAL.mean()


def dropouts(fit: Fit, rng: np.random.Generator):
    lives, ends = WEIBULL.rvs(100, rng), rng.uniform(0, 25, 100)
    return fit(cmix.Observations.censored(np.minimum(lives, ends), right=lives > ends))


def early_stop(fit: Fit, rng: np.random.Generator):
    return fit(cmix.Observations.clipped(LONG_LIVED.rvs(200, rng), upper=LONG_LIVED.ppf(0.07)))


def errors(fit: Fit, rng: np.random.Generator):
    sd = rng.uniform(0.3, 1.2, 150)
    return fit(cmix.Observations(rng.normal(BUMPS.rvs(150, rng), sd), sd=sd))


def late_entry(fit: Fit, rng: np.random.Generator):
    lives, entries = GAMMA.rvs(400, rng), rng.uniform(-1, 4, 400).clip(0)
    seen = np.flatnonzero(lives > entries)[:80]
    return fit(cmix.Observations(lives[seen], window=(entries[seen], None)))


def bins(fit: Fit, rng: np.random.Generator):
    return fit(cmix.Observations.from_histogram(*np.histogram(GAMMA.rvs(300, rng), [0, 1, 2, 3, 4, 6, 8, np.inf])))


def brackets(truth) -> Callable[[Fit, np.random.Generator], Any]:
    """The incomes of 100,000 households, in thousands."""
    edges = np.array([0, 10, 15, 25, 35, 50, 75, 100, 150, 200, np.inf])
    chances = np.diff(truth.cdf(edges))
    return lambda fit, rng: fit(cmix.Observations.from_histogram(rng.multinomial(100_000, chances), edges))


def whole_days(fit: Fit, rng: np.random.Generator):
    return fit(DAYS.rvs(200, rng).round().clip(1))


def regression(name: str, errors) -> Study:
    """150 responses with two covariates, censored below 0."""
    truth, points = np.array([1, -0.5]), errors.ppf((np.arange(200) + 0.5) / 200)

    def conduct(fit: Fit, rng: np.random.Generator):
        z = rng.normal(size=(150, 2))
        return fit(cmix.Observations.clipped(z @ truth + errors.rvs(150, rng), lower=0), covariates=z)

    slopes, loss = Quantities("slopes", truth, lambda fit: fit.draws["slopes"]), loss_at(points, errors.logpdf(points))
    return Study(name, cmix.Mixture(cmix.Regression()), conduct, slopes, lambda fit: loss(fit.given([0, 0])))


def light_tailed(center: float, scale: float) -> cmix.ComponentFamily:
    mean, kappa = stats.norm(center, 3 * scale), stats.gamma(2, scale=0.5)
    return cmix.Transformed(cmix.NormalInverseGamma(mean, kappa, 3, stats.gamma(1.5, scale=scale**2)), "log")


def narrow(center: float, scale: float) -> cmix.ComponentFamily:
    mean, shape = stats.norm(center, 3 * scale), stats.lognorm(0.7, scale=1.2)
    return cmix.NormalInverseGamma(mean, None, shape, stats.gamma(1, scale=scale**2 / 4))


PLAIN = cmix.Mixture(cmix.NormalInverseGamma())
LOGGED = cmix.Mixture(cmix.Transformed(cmix.NormalInverseGamma(), "log"))

STUDIES = [
    Study("few", PLAIN, exact(NORMAL, 8), quantiles(NORMAL, 0.05, 0.25, 0.5, 0.95), loss_against(NORMAL), narrow),
    Study(
        "non-detects",
        LOGGED,
        non_detects,
        quantiles(LOG_NORMAL, 0.25, 0.5, 0.9, 0.95),
        loss_against(LOG_NORMAL),
        light_tailed,
    ),
    Study("dropouts", LOGGED, dropouts, quantiles(WEIBULL, 0.1, 0.5, 0.75, 0.9), loss_against(WEIBULL), light_tailed),
    Study(
        "early-stop",
        LOGGED,
        early_stop,
        quantiles(LONG_LIVED, 0.02, 0.05, 0.2, 0.5),
        loss_against(LONG_LIVED),
        light_tailed,
    ),
    Study(
        "edge",
        cmix.Mixture(cmix.NormalInverseGamma(), cmix.Interval(0)),
        exact(EXPONENTIAL, 300),
        quantiles(EXPONENTIAL, 0.02, 0.1, 0.5, 0.95),
        loss_against(EXPONENTIAL),
        narrow,
    ),
    Study(
        "mean",
        LOGGED,
        one_limit,
        Quantities("mean / truth", np.ones(1), relative_mean, bounded_above=True),
        loss_against(LOG_NORMAL),
    ),
    Study("errors", PLAIN, errors, quantiles(BUMPS, 0.05, 0.25, 0.5, 0.9), loss_against(BUMPS)),
    Study("windows", LOGGED, late_entry, quantiles(GAMMA, 0.1, 0.25, 0.5, 0.9), loss_against(GAMMA)),
    Study("bins", LOGGED, bins, quantiles(GAMMA, 0.05, 0.25, 0.75, 0.98), loss_against(GAMMA)),
    Study("brackets", LOGGED, brackets(INCOMES), quantiles(INCOMES, 0.1, 0.3, 0.6, 0.9), loss_against(INCOMES)),
    Study("skewed-brackets", LOGGED, brackets(WAGES), quantiles(WAGES, 0.1, 0.3, 0.6, 0.9), loss_against(WAGES)),
    Study("whole-days", LOGGED, whole_days, quantiles(DAYS, 0.05, 0.25, 0.5, 0.9), loss_against(DAYS)),
    Study(
        "counts",
        cmix.Mixture(cmix.PoissonGamma()),
        exact(COUNTS, 50),
        probabilities(COUNTS, 0, 2, 5, 11),
        loss_against(COUNTS),
    ),
    Study(
        "angles",
        cmix.Mixture(cmix.VonMises()),
        exact(WINDS, 50),
        quantiles(WINDS, 0.1, 0.3, 0.5, 0.9),
        loss_against(WINDS),
    ),
    Study(
        "selection",
        cmix.Mixture(cmix.NormalInverseGamma(), cmix.Probit(1, 2)),
        exact(SELECTED, 100),
        quantiles(SELECTED, 0.05, 0.25, 0.5, 0.95),
        loss_against(SELECTED),
    ),
    Study(
        "pairs",
        cmix.Mixture(cmix.GaussianNIW()),
        exact(PAIR, 15),
        densities(PAIR, [(0, 0), (1, 1), (-1, 0), (1, -0.5)], "the centre and three points about it"),
        loss_by_sampling(PAIR),
    ),
    Study(
        "polygon",
        cmix.Mixture(cmix.GaussianNIW(), cmix.Polygon(CORNER)),
        exact(PLACES, 200),
        densities(PLACES, [(0.1, 0.1), (0.05, 1), (0.8, 0.8), (2.5, 0.5)], "a corner, an edge, the middle and an arm"),
        loss_by_sampling(PLACES),
    ),
    regression("normal-errors", stats.norm(0.4)),
    regression("skewed-errors", stats.lognorm(0.8, loc=-1)),
]
