"""Simulated pairs of groups whose difference in medians is known, for ``coverage.py``."""

import numpy as np
from scipy import stats
from studies import LOGGED, PLAIN, Quantities, Study, loss_against

import cmix


def difference_of_medians(posterior) -> np.ndarray:
    return posterior.group(1).quantile_draws([0.5]) - posterior.group(0).quantile_draws([0.5])


def pair(name: str, model: cmix.Mixture, truths: list, sizes: list[int], end: float = np.inf) -> Study:
    """Values beyond ``end`` are censored."""

    def conduct(fit, rng):
        values = np.concatenate([truth.rvs(size, rng) for truth, size in zip(truths, sizes, strict=True)])
        return fit(cmix.Observations.clipped(values, upper=end), groups=np.repeat([0, 1], sizes))

    truth, loss = np.array([truths[1].median() - truths[0].median()]), loss_against(truths[0])
    quantities = Quantities("difference of medians", truth, difference_of_medians)
    return Study(name, model, conduct, quantities, lambda posterior: loss(posterior.group(0)))


GROUP_STUDIES = [
    pair("groups-same", PLAIN, [stats.norm(), stats.norm()], [60, 60]),
    pair("groups-near", PLAIN, [stats.norm(), stats.norm(0.4)], [60, 60]),
    pair("groups-large", PLAIN, [stats.norm(), stats.norm(0.25)], [200, 200]),
    pair("groups-apart", PLAIN, [stats.norm(), stats.norm(1)], [60, 60]),
    pair("groups-censored", LOGGED, [stats.weibull_min(1.5), stats.weibull_min(1.5, scale=1.5)], [150, 100], end=2),
]
