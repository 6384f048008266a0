"""The cost of a sweep on one core, as a ratio to peers in the same run."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import shapely
from harness import EXAMPLES, begin, fastest, header, paper, row, sweeper
from scipy import stats
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

import cmix

WARM = {"warmup": 2000, "draws": 1, "thin": 10, "chains": 1, "rng": 0}
BAYESM = """
x <- scale(as.matrix(read.table(commandArgs(TRUE)[1])))
run <- function(sweeps) system.time(capture.output(bayesm::rnmixGibbs(
    Data = list(y = x), Prior = list(ncomp = 50), Mcmc = list(R = sweeps, keep = 10, nprint = 0))))[["elapsed"]]
invisible(run(10))
cat(min(replicate(3, run(60))) / 60)
"""


def bayesm_sweep(X):
    """Seconds, or None without R and its package bayesm."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(data := Path(folder, "x.txt"), X)
        (script := Path(folder, "sweep.R")).write_text(BAYESM)
        result = shutil.which("Rscript") and subprocess.run(["Rscript", script, data], capture_output=True, text=True)
    return float(result.stdout) if result and result.returncode == 0 else None


def against_peers(session):
    header("data", "sweep", "ms", "EM iteration / sweep", "rnmixGibbs / sweep")
    for name in ("gvhd", "chicago"):
        X, _, region = session.split(name)
        Z, models = (
            (X - X.mean(0)) / X.std(0),
            {label: paper.model(name, X, region, mode) for mode, label in paper.MODELS.items()},
        )
        em = GaussianMixture(50, max_iter=1, init_params="random_from_data", random_state=0).fit(Z)
        actions = {label: sweeper(model.fit(X, **WARM), 300) for label, model in models.items()}
        uncapped = cmix.Mixture(models["truncated mixture"].family, region, cmix.DirichletProcess(1.0))
        actions["CRP"] = sweeper(uncapped.fit(X, sampler="crp", **WARM | {"warmup": 300}), 30)
        actions["default priors"] = sweeper(cmix.Mixture(cmix.GaussianNIW(), region).fit(X, **WARM), 300)
        actions["EM"] = lambda em=em, Z=Z: [em._m_step(Z, em._e_step(Z)[1]) for _ in range(3)]
        seconds = {label: time / {"EM": 3, "CRP": 30}.get(label, 300) for label, time in fastest(actions, 7).items()}
        bayesm = bayesm_sweep(X)
        for label, time in (seconds | ({"rnmixGibbs": bayesm} if bayesm else {})).items():
            row(name, label, 1e3 * time, seconds["EM"] / time, bayesm / time if bayesm else "no R")


def counts(session):
    crashes = session.table("chicago_crashes_weekly")["hundreds"]
    model = cmix.Mixture(cmix.PoissonGamma(1, 2), weights=cmix.DirichletProcess(stats.gamma(1)))
    options = {"warmup": 0, "draws": 10_000, "thin": 1, "chains": 1, "rng": 0}
    actions = {name: lambda name=name: model.fit(crashes, sampler=name, **options) for name in ("auto", "crp")}
    actions["auto, each row 1,000 times"] = lambda: model.fit(np.tile(crashes, 1000), **options)
    header("10,000 sweeps of the crash counts, whole fit", "seconds")
    for label, time in fastest(actions, 3).items():
        row(label, time)


def python_against_compiled():
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(EXAMPLES / "extending", folder, dirs_exist_ok=True)
        subprocess.run(
            [sys.executable, "setup.py", "-q", "build_ext", "--inplace"], cwd=folder, check=True, capture_output=True
        )
        sys.path.append(folder)
        from compiled_waiting_times import CompiledExponentialGamma
        from waiting_times import ExponentialGamma

    rng = np.random.default_rng(0)
    times = rng.exponential(rng.choice([0.3, 3], 30_000))
    window, times = cmix.Interval(0.1, 8), times[(times > 0.1) & (times < 8)][:10_000]
    fits = {
        family: cmix.Mixture(family(2, 1), window).fit(times, **WARM)
        for family in (ExponentialGamma, CompiledExponentialGamma)
    }
    python, compiled = fastest({family: sweeper(fit, 500) for family, fit in fits.items()}).values()
    header("waiting times, 10,000 points", "NumPy family, ms", "compiled family, ms", "ratio")
    row("one sweep", 2 * python, 2 * compiled, python / compiled)


def evaluation(session):
    X, _, city = session.split("chicago")
    model, options = paper.model("chicago", X, city), {"warmup": 2000, "draws": 250, "thin": 12, "rng": 0}
    one, two = fastest({jobs: lambda jobs=jobs: model.fit(X, n_jobs=jobs, **options) for jobs in (1, 2)}, 3).values()
    lower, upper = np.reshape(city.geometry.bounds, (2, 2))
    grid = np.stack(np.meshgrid(*np.linspace(lower, upper, 100).T), axis=-1).reshape(-1, 2)
    fresh = [model.fit(X, **options | {"warmup": 500, "thin": 2}) for _ in range(3)]
    header("Chicago", "figure")
    row("four chains, one thread / two threads", one / two)
    row(
        "logpdf of 1,000 draws on a 100 x 100 grid, masses included, s",
        *fastest({0: lambda: fresh.pop().logpdf(grid)}, 3).values(),
    )

    points = np.random.default_rng(0).uniform(lower, upper, (1_000_000, 2))
    hull = cmix.Polygon(city.geometry.convex_hull.simplify(0.002))
    shapely.prepare(city.geometry)
    actions = {
        f"cmix, {shapely.get_num_coordinates(region.geometry):,} vertices": lambda region=region: region.contains(
            points
        )
        for region in (hull, city)
    }
    actions["shapely, prepared"] = lambda: shapely.contains_xy(city.geometry, *points.T)
    for label, time in fastest(actions).items():
        row(f"a point in a polygon, {label}, ns", 1e3 * time)


def shards(session):
    """The same rows, from the same components, swept whole and in shards. Split-merge moves are left out of both."""
    X, _, box = session.split("gvhd")
    model, rng = cmix.Mixture(cmix.GaussianNIW(), box), np.random.default_rng(0)
    X = model.fit(X, **WARM).sample(49_152, rng=rng)
    options = WARM | {"warmup": 500, "threshold": 1, "split_merge": False}
    held, sharded = (model.fit(X, shard_size=size, **options) for size in (None, 16_384))
    state, times = held._run.traces[0].state, []
    apart_state = state | {"blocks": (), "shards": ((),) * 3}
    # A chain's cost drifts with its components, so each round starts from those again.
    for _ in range(15):
        times.append([*fastest({0: sweeper(held, 25), 1: sweeper(sharded, 25, apart_state)}, 2).values()])
    whole, apart = np.min(times, axis=0)
    header("49,152 rows like GvHD's", "in memory, ns a row", "in three shards", "ratio")
    row("one sweep", 4e7 * whole / len(X), 4e7 * apart / len(X), apart / whole)


if __name__ == "__main__":
    session = begin(__doc__)
    with threadpool_limits(1):
        against_peers(session)
        counts(session)
        python_against_compiled()
        evaluation(session)
        shards(session)
