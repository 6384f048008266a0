"""The smallest effective sample size a second, on one core, beside NumPyro's NUTS and emcee."""

import os

if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

import emcee
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from arviz_stats.base import array_stats
from harness import begin, header, row, timed
from jax.scipy.special import log_ndtr
from scipy import stats

import cmix

numpyro.enable_x64()
LATENT = cmix.Normal(stats.norm(0, 5 / 2.32), stats.halfnorm(scale=5 / 2.57))
PROBIT = cmix.Probit(stats.norm(0, 3 / 2.32), stats.halfnorm(scale=3 / 2.32))
THRESHOLD = cmix.Threshold(upper=stats.norm(5, 5 / 2.32))
BOUNDS = np.array([(0.1, 1.9), (-0.9, 0.9), (0, 1), (-2.4, 2.4), (-7.2, 5.2)])


def numpyro_model(model, y, n_rejected=None, calibration=None):
    mean, sd = -1.0, 3.0
    if model.family is LATENT:
        mean, sd = numpyro.sample("mean", dist.Normal(0, 5 / 2.32)), numpyro.sample("sd", dist.HalfNormal(5 / 2.57))
    total = dist.Normal(mean, sd).log_prob(y).sum()
    if model.selection is THRESHOLD:
        z = (numpyro.sample("upper", dist.TruncatedNormal(5, 5 / 2.32, low=y.max())) - mean) / sd
    else:
        location = numpyro.sample("location", dist.Normal(0, 3 / 2.32))
        slope = numpyro.sample("slope", dist.HalfNormal(3 / 2.32))
        total += log_ndtr(slope * (y - location)).sum()
        z = slope * (mean - location) / (1 + (slope * sd) ** 2) ** 0.5
        if calibration is not None:
            log_mass = log_ndtr(slope * (2 - location) / (1 + 9 * slope**2) ** 0.5)
            total += (log_ndtr(slope * (calibration[0] - location)) - log_mass).sum()
    numpyro.factor("likelihood", total + (-len(y) * log_ndtr(z) if n_rejected is None else n_rejected * log_ndtr(-z)))


def nuts(model, y, options):
    """(seconds, draws) of 1,000 warm-up steps and 2,000 draws, compiled beforehand."""
    kernel = numpyro.infer.NUTS(lambda: numpyro_model(model, y, **options), init_strategy=numpyro.infer.init_to_median)
    start = kernel.init(jax.random.key(0), 1000, None, (), {})

    def step(state, _):
        state = kernel.sample(state, (), {})
        return state, state.z

    run = jax.jit(lambda state: jax.lax.scan(step, state, length=3000)[1]).lower(start).compile()
    seconds, draws = timed(lambda: jax.block_until_ready(run(start)))
    return seconds, [np.asarray(values)[None, 1000:] for values in draws.values()]


def ensemble(x, y, yerr):
    def log_posterior(p):
        slope, intercept, fraction, mean, log_variance = np.clip(p, *BOUNDS.T).T[:, :, None]
        variance = yerr**2 + np.exp(log_variance)
        inlier = np.log(fraction / yerr) - 0.5 * ((y - slope * x - intercept) / yerr) ** 2
        outlier = np.log1p(-fraction) - 0.5 * (np.log(variance) + (y - mean) ** 2 / variance)
        return np.where(
            ((p > BOUNDS[:, 0]) & (p < BOUNDS[:, 1])).all(axis=1), np.logaddexp(inlier, outlier).sum(axis=1), -np.inf
        )

    sampler = emcee.EnsembleSampler(64, 5, log_posterior, vectorize=True)
    start = np.random.default_rng(0).normal([1, 0, 0.7, 0, 0], 0.01, (64, 5))
    seconds, _ = timed(lambda: sampler.run_mcmc(start, 6000))
    return seconds, list(sampler.get_chain(discard=500).T)


def rate(seconds, draws):
    return float(min(array_stats.ess(values) for values in draws) / seconds)


def ours(fit):
    seconds, posterior = timed(fit)
    names = [name for name in posterior.summary() if name != "mass"]
    return rate(seconds, [posterior.draws[name] for name in names])


if __name__ == "__main__":
    session = begin(__doc__)
    cut, soft, extra = (
        session.table(f"selection_{name}")["y"] for name in ("threshold", "probit", "probit_calibration")
    )
    header("case", "cmix", "peer", "ratio")
    for name, parts, y, options in [
        ("threshold", (LATENT, THRESHOLD), cut, {}),
        ("threshold, counted", (LATENT, THRESHOLD), cut, {"n_rejected": 230}),
        ("probit, known latent", (cmix.Normal(-1, 3), PROBIT), soft, {}),
        ("probit", (LATENT, PROBIT), soft, {}),
        ("probit, counted", (LATENT, PROBIT), soft, {"n_rejected": 4694}),
        ("probit, calibrated", (LATENT, PROBIT), soft, {"calibration": (extra, stats.norm(2, 3))}),
    ]:
        model = cmix.SelectionModel(*parts)
        own, peer = ours(lambda: model.fit(y, rng=0, **options)), rate(*nuts(model, y, options))  # noqa: B023
        row(f"{name} (NUTS)", f"{own:,.0f}", f"{peer:,.0f}", own / peer)

    points = session.table("line_with_outliers")
    slope, intercept, *background = (stats.uniform(lower, upper - lower) for lower, upper in BOUNDS)
    model, columns = (
        cmix.OutlierModel(None, {"slope": slope, "intercept": intercept}, *background),
        [points[c] for c in ("x", "y", "yerr")],
    )
    own, peer = ours(lambda: model.fit(*columns, rng=0)), rate(*ensemble(*columns))
    row("outliers (emcee)", f"{own:,.0f}", f"{peer:,.0f}", own / peer)
