"""Regressions: a Tobit fit beside NumPyro's NUTS, the times of default fits, and how a sweep grows."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from arviz_stats.base import array_stats
from harness import begin, header, row, sweeper, timed
from jax.scipy.special import log_ndtr
from numpyro.infer import MCMC, NUTS
from real_studies import ACCELERATED, LINEAR, OWN_LINES, after_entry, hours, lifetimes

import cmix

numpyro.enable_x64()
TOBIT = cmix.Mixture(cmix.Regression(), weights=cmix.Dirichlet(1))


def covariates_of(table):
    return table[[name for name in table.dtype.names if name not in ("hours", "days", "entry", "censored", "fold")]]


def smallest_ess(slopes, sd):
    return min(array_stats.ess(values) for values in [*np.moveaxis(slopes, 2, 0), sd])


def by_nuts(women):
    """On standardised columns, and without the time that compiling takes."""
    z = np.column_stack([women[name] for name in covariates_of(women).dtype.names])
    z, y, censored = (z - z.mean(axis=0)) / z.std(axis=0), women["hours"] / women["hours"].std(), women["censored"] == 1

    def model():
        slopes = numpyro.sample("slopes", dist.Normal(0, 4).expand([z.shape[1]]))
        line = numpyro.sample("intercept", dist.Normal(0, 5)) + z @ slopes
        sd = numpyro.sample("sd", dist.HalfNormal(5))
        seen = dist.Normal(line[~censored], sd).log_prob(y[~censored]).sum()
        numpyro.factor("rows", seen + log_ndtr(-line[censored] / sd).sum())

    chains = MCMC(NUTS(model), num_warmup=500, num_samples=5000, progress_bar=False)

    def run():
        chains.run(jax.random.key(0))
        return {name: np.asarray(values) for name, values in chains.get_samples(group_by_chain=True).items()}

    run()
    seconds, draws = timed(run)
    return smallest_ess(draws["slopes"], draws["sd"]) / seconds


def by_cmix(women):
    """One chain too, with all that ``fit`` does."""
    lengths = {"chains": 1, "warmup": 500, "draws": 20_000, "thin": 1, "rng": 0, "progress": False}
    seconds, posterior = timed(lambda: TOBIT.fit(hours(women), covariates=covariates_of(women), **lengths))
    return smallest_ess(posterior.draws["slopes"], posterior.draws["sd"][..., 0]) / seconds


def default_seconds(model, rows, covariates):
    return timed(lambda: model.fit(rows, covariates=covariates, rng=0, progress=False))[0]


def sweep_seconds(n, p):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(n, p))
    rows = cmix.Observations.clipped(z[:, 0] + rng.gamma(2, size=n), lower=1)
    model = cmix.Mixture(cmix.Regression(), weights=cmix.Dirichlet(5))
    posterior = model.fit(rows, covariates=z, chains=1, warmup=10, draws=5, thin=1, n_jobs=1, rng=0, progress=False)
    return timed(sweeper(posterior, 20))[0] / 20


if __name__ == "__main__":
    session = begin(__doc__)
    mroz, gbsg, myeloma, tone = map(session.table, ["mroz", "gbsg", "myeloma", "tone"])
    header("Tobit on mroz, smallest ESS a second", "cmix", "NUTS")
    row("one chain", by_cmix(mroz), by_nuts(mroz))
    header("Default fit", "Seconds")
    row("mroz", default_seconds(LINEAR, hours(mroz), covariates_of(mroz)))
    row("gbsg", default_seconds(ACCELERATED, lifetimes(gbsg), covariates_of(gbsg)))
    row("myeloma", default_seconds(ACCELERATED, after_entry(myeloma), covariates_of(myeloma)))
    row("tone", default_seconds(OWN_LINES, tone["tuned"], tone[["stretch"]]))
    header("Rows", "Covariates", "A sweep, ms")
    for n, p in [(4000, 5), (40_000, 5), (4000, 50)]:
        row(str(n), str(p), 1e3 * sweep_seconds(n, p))
