"""What the benchmarks share: the examples' data and settings, timing, and tables."""

import importlib
import platform
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

from cmix.numerics import simd
from cmix.resources import thread_count

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
sys.path.append(str(EXAMPLES))
paper, Session = importlib.import_module("paper"), importlib.import_module("common").Session


def begin(description, parser=None):
    session = Session(description, parser)
    warnings.simplefilter("ignore")
    array_stats.ess(np.eye(2, 9))  # so that no timing includes a first call
    print(f"{platform.machine()}, {thread_count(None)} cores, {simd.SELECTED}, Python {platform.python_version()}")
    return session


def timed(action):
    """(seconds, result)."""
    start = time.perf_counter()
    result = action()
    return time.perf_counter() - start, result


def fastest(actions, rounds=5):
    """Each action's least time. They take turns, so that a busy spell on the machine slows all alike."""
    times = np.array([[timed(action)[0] for action in actions.values()] for _ in range(rounds)])
    return dict(zip(actions, times.min(axis=0), strict=True))


def sweeper(posterior, sweeps, state=None):
    """An action that makes so many more sweeps of a fit's first chain, and nothing else."""
    trace = posterior._run.traces[0]
    chain = posterior._run.problem.build(trace.key)
    chain.set_state(state or trace.state)
    return lambda: chain.advance(chain.n_sweeps + sweeps, np.inf)


def pointwise(log_densities):
    """R-hat and the effective sample size at each point of (chain, draw, point) values."""
    values = np.moveaxis(log_densities, 2, 0)
    return array_stats.rhat(values), array_stats.ess(values)


def row(*cells):
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))
