"""Small data sets and comparisons that several test files use."""

import importlib.util
import json
import sys
import zipfile
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

ROOT = Path(__file__).parents[1]
QUICK = {"draws": 40, "warmup": 40, "thin": 1, "chains": 2, "rng": 0}
L_SHAPE = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]


def import_file(path):
    name = Path(path).name.partition(".")[0]
    spec = importlib.util.spec_from_file_location(name, path)
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


ExponentialGamma = import_file(ROOT / "examples" / "extending" / "waiting_times.py").ExponentialGamma


def l_points(n=200, seed=0):
    """Two clusters that spill over the edges of L_SHAPE."""
    rng = np.random.default_rng(seed)
    X = rng.normal(np.array([[0.2, 1.5], [1.6, 0.4]])[rng.integers(2, size=4 * n)], 0.3)
    return X[(X > 0).all(axis=1) & (X < 2).all(axis=1) & (X < 1).any(axis=1)][:n]


def line_points(n=40, seed=0):
    """(x, y, yerr) on y = 2 x + 1, of which every eighth is far off."""
    rng = np.random.default_rng(seed)
    x = np.linspace(0, 5, n)
    y = 2 * x + 1 + rng.normal(0, 0.2, n)
    y[::8] += rng.choice([-1, 1], len(y[::8])) * rng.uniform(3, 6, len(y[::8]))
    return x, y, np.full(n, 0.2)


def assert_same_draws(a, b):
    assert list(a.draws) == list(b.draws)
    for name in a.draws:
        np.testing.assert_array_equal(a.draws[name], b.draws[name], err_msg=name)


def assert_mean_is(draws, expected, slack=0.0):
    """The mean of (chain, draw) values is within 4.5 Monte Carlo standard errors of the expected one."""
    error = array_stats.mcse(np.asarray(draws, dtype=float))
    assert abs(draws.mean() - expected) <= 4.5 * np.hypot(error, slack), (draws.mean(), expected, error)


def assert_matches(draws, mean, sd, check_sd=True):
    """Agreement with a reference posterior: the mean within 0.15 sd, and the sd within 15%."""
    assert abs(draws.mean() - mean) < 0.15 * sd, (draws.mean(), mean, sd)
    assert not check_sd or abs(draws.std() / sd - 1) < 0.15, (draws.std(), sd)


def rewrite(path, change):
    """Change a saved file's manifest and members."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["manifest.json"])
    change(manifest, members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)
