"""Threads, executors, extension, progress and Ctrl-C."""

import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import tracemalloc
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from fits import FITS, PLANE, fit
from helpers import assert_same_draws

import cmix
from cmix.running import runs


@pytest.mark.parametrize("name", FITS)
@pytest.mark.long_except("mixture", "crp", "counts", "shards", "selection", "outliers")
def test_draws_depend_on_the_seed_alone(name, monkeypatch):
    whole = fit(name, n_jobs=1, thin=2)
    assert_same_draws(whole, fit(name, draws=15, thin=2).extend(20).extend(5))
    monkeypatch.setattr(runs, "_LOCAL_SECONDS", 0)
    assert_same_draws(whole, fit(name, n_jobs=3, thin=2))
    first = next(iter(whole.draws))
    assert not np.array_equal(*whole.draws[first])
    assert not np.array_equal(whole.draws[first], fit(name, rng=1, thin=2).draws[first])


@pytest.mark.long
def test_chains_run_in_other_processes():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for name in ("mixture", "shards", "selection", "outliers"):
            assert_same_draws(fit(name), fit(name, executor=pool))


def test_fits_in_several_threads_at_once():
    with ThreadPoolExecutor(4) as pool:
        for name, posterior in zip(FITS, pool.map(fit, FITS), strict=True):
            assert_same_draws(posterior, fit(name))


@pytest.mark.parametrize("name", ["mixture", "shards", "outliers"])
def test_ctrl_c_stops_every_thread_and_keeps_the_draws(name, monkeypatch):
    segment, begun = runs._segment, Counter()

    def counted(problem, trace, *arguments):
        begun[trace.key] += 1
        return segment(problem, trace, *arguments)

    class Bar:
        """Presses Ctrl-C once both chains have reported several times, however slowly either starts."""

        pressed = False

        def update(self, _sweeps):
            if not self.pressed and len(begun) == 2 and min(begun.values()) > 5:
                self.pressed = True
                os.kill(os.getpid(), signal.SIGINT)

        def close(self):
            pass

    monkeypatch.setattr(runs, "_segment", counted)
    monkeypatch.setattr(runs, "progress_bar", lambda *_: Bar())
    monkeypatch.setattr(runs, "_LOCAL_SECONDS", 0.002)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt) as caught:
        fit(name, draws=200_000, warmup=0)
    signal.signal(signal.SIGINT, previous)
    monkeypatch.undo()
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("cmix")]
    partial = caught.value.posterior
    assert 0 < partial.n_draws < 200_000
    assert_same_draws(partial.extend(3), fit(name, draws=partial.n_draws + 3, warmup=0))


def test_progress_is_silent_in_logs(capsys):
    fit("mixture")
    assert capsys.readouterr() == ("", "")
    fit("mixture", progress=True)
    assert "160/160" in capsys.readouterr().err


def test_progress_shows_in_a_terminal(monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with runs.progress_bar("auto", 10, 0) as bar:
        assert bar.total == 10


def resident_after(fits):
    for seed in range(fits):
        fit(["mixture", "crp", "components"][seed % 3], rng=seed, draws=5, warmup=5, chains=1).logpdf(PLANE)
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


@pytest.mark.skipif(
    not Path("/proc/self/statm").exists() or "ASAN_OPTIONS" in os.environ, reason="needs Linux's own allocator"
)
@pytest.mark.long
def test_300_fits_do_not_grow_the_process():
    # A process of its own. Memory that other tests freed would hide a leak, and comes and goes by tens of megabytes.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), warnings.simplefilter, ["ignore"]) as pool:
        before, after = pool.map(resident_after, [30, 300])
    assert after - before < 5e6


@pytest.mark.long
def test_a_memory_map_is_read_in_place(tmp_path):
    X = np.lib.format.open_memmap(tmp_path / "rows.npy", "w+", np.float32, (1_000_000, 2))
    X[:] = np.random.default_rng(0).normal(size=X.shape)
    tracemalloc.start()
    posterior = cmix.Mixture(cmix.GaussianNIW(), weights=cmix.Dirichlet(2)).fit(
        X, draws=2, warmup=2, chains=1, rng=0, n_jobs=1
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert posterior.settings["layout"] == "shards"
    assert peak < X.nbytes
    assert posterior.logpdf(X).mean() == pytest.approx(-np.log(2 * np.pi * np.e), abs=0.005)
    assert posterior.labels().shape == (len(X),)


def test_the_threshold_means_the_same_in_shards():
    model = cmix.Mixture(cmix.Normal(0, 1), cmix.Interval(1.5))
    posterior = model.fit(np.linspace(1.5, 3, 300), threshold=0.5, shard_size=50, draws=20, warmup=0, rng=0)
    assert (np.abs(posterior.draws["n_rejected"] - 150) <= 1).all()
    assert (posterior.draws["threshold_bound"] == 1).all()


def test_importing_loads_no_extra_and_a_missing_one_is_named():
    program = """
import sys, cmix
assert not {"matplotlib", "arviz", "sklearn", "dask", "distributed", "pyogrio", "hypothesis"} & set(sys.modules)
sys.modules["sklearn"] = None
import cmix.sklearn
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert 'pip install "cmix[sklearn]"' in result.stderr
