"""Simulation-based calibration (Talts et al. 2018): the rank of the truth among posterior draws is uniform."""

import argparse
import warnings

import numpy as np
from scipy import special, stats

import cmix

DRAWS = 99
NORMAL = {"mean": stats.norm(0, 1), "sd": stats.lognorm(0.3)}
SIGMOID = {"location": stats.norm(0, 0.5), "slope": stats.gamma(4, scale=0.3)}
COUNTED = {"location": stats.norm(3, 1), "slope": stats.gamma(4, scale=0.2)}
UPPER = stats.norm(1.5, 0.5)

# Each study: its model, its priors, and how to draw events and their chances of being kept.
STUDIES = {
    "threshold": (
        cmix.SelectionModel(cmix.Normal(**NORMAL), cmix.Threshold(upper=UPPER)),
        NORMAL | {"upper": UPPER},
        lambda rng, n, mean, sd, upper: (y := rng.normal(mean, sd, n), y <= upper),
    ),
    "probit": (
        cmix.SelectionModel(cmix.Normal(**NORMAL), cmix.Probit(**SIGMOID)),
        NORMAL | SIGMOID,
        lambda rng, n, mean, sd, location, slope: (y := rng.normal(mean, sd, n), special.ndtr(slope * (y - location))),
    ),
    "poisson": (
        cmix.SelectionModel(cmix.PoissonGamma(4, 1), cmix.Logistic(**COUNTED)),
        {"rate": stats.gamma(4)} | COUNTED,
        lambda rng, n, rate, location, slope: (y := rng.poisson(rate, n), special.expit(slope * (y - location))),
    ),
}


def ranks(name: str, replications: int, method: str = "auto", n: int = 80) -> dict[str, list[int]]:
    model, priors, events = STUDIES[name]
    rng, found = np.random.default_rng(0), {parameter: [] for parameter in priors}
    for _ in range(replications):
        truth, kept = {parameter: prior.rvs(random_state=rng) for parameter, prior in priors.items()}, np.zeros(0)
        while len(kept) < n:
            y, chance = events(rng, 1000, **truth)
            kept = np.append(kept, y[rng.random(len(y)) < chance])
        with warnings.catch_warnings(action="ignore", category=cmix.ConvergenceWarning):
            draws = model.fit(kept[:n], method=method, draws=DRAWS, warmup=300, thin=5, chains=1, rng=rng).draws
        for parameter, value in truth.items():
            found[parameter].append(int((draws[parameter] < value).sum()))
    return found


def uniformity(found: dict[str, list[int]]) -> dict[str, float]:
    """The p-value of a chi-squared test on ten bins, for each parameter."""
    return {
        name: stats.chisquare(np.bincount(np.array(rank) // 10, minlength=10)).pvalue for name, rank in found.items()
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=300)
    parser.add_argument("--method", default="auto")
    arguments = parser.parse_args()
    for study in STUDIES:
        p_values = uniformity(ranks(study, arguments.replications, arguments.method))
        print(study, *(f"{name} p={p:.2f}" for name, p in p_values.items()), sep="  ")
