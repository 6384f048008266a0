"""Letting the chains of a default fit say where their warm-up ended, and whether they have run for long enough.

Keeping a draw changes nothing in a chain. So early draws can be handed to warm-up afterwards, and the rest thinned.
"""

from dataclasses import replace

import numpy as np

from cmix.description import Array, State
from cmix.layouts import Layout
from cmix.posterior.diagnostics import LIMITS
from cmix.running.runs import Run

#: The R-hat that a default fit aims at for 95% of its rows. New rows come out a little higher.
_AIM = 1.015
#: In shards, chains also agree if their log densities at a typical row differ by no more than this.
_SLIGHT = 0.01
#: The factors by which sampling may grow between two comparisons.
_LEAST_GROWTH, _MOST_GROWTH = 1.2, 2.0
#: Early draws become warm-up if the shortfall without them is under this share of that with them.
_CLEARLY = 0.8
_FEWEST_DRAWS = 50


def _variances(log_densities: Array) -> tuple[Array, Array]:
    """Between and within the halves of the chains, at each row of (chain, draw, row) values."""
    half = log_densities.shape[1] // 2
    halves = np.concatenate([log_densities[:, :half], log_densities[:, -half:]])
    return halves.mean(axis=1).var(axis=0, ddof=1), halves.var(axis=1, ddof=1).mean(axis=0)


def split_r_hats(log_densities: Array) -> Array:
    """R-hat at each row. Ranks would cost twenty times as much, and change little."""
    between, within = _variances(log_densities)
    return np.sqrt(1 - 1 / (log_densities.shape[1] // 2) + between / (within + 1e-20))


def gap(log_densities: Array) -> float:
    """The sd between the halves of the chains of their mean log density at a row, as a mean over rows.

    The rows follow the density, so this is about the share of its mass that the chains place differently.
    """
    if log_densities.shape[1] < 4:
        return float(log_densities.std(axis=(0, 1)).mean())
    return float(np.sqrt(_variances(log_densities)[0]).mean())


def is_slight(gap: float, n_draws: int) -> bool:
    """Whether a gap between sharded chains cannot matter. A few draws may agree only because they have not moved."""
    return gap < _SLIGHT and n_draws >= _FEWEST_DRAWS


def shortfall(log_densities: Array, sharded: bool = False) -> float:
    """About how many times its length a run needs to meet the aim. Up to 1, it has."""
    if sharded and is_slight(gap(log_densities), log_densities.shape[1]):
        return 0.0
    excess = split_r_hats(log_densities) - 1
    return float(max(np.quantile(excess, 0.95) / (_AIM - 1), excess.max() / (LIMITS[0] - 1)))


def settled_from(log_densities: Array) -> int:
    """The draw at which warm-up ended. Fewer draws have a higher R-hat, unless a drift is left out."""
    n_draws, settled, before = log_densities.shape[1], 0, shortfall(log_densities)
    for start in (n_draws // 4, n_draws // 2):
        if n_draws - start < _FEWEST_DRAWS or before <= 1:
            break
        if (after := shortfall(log_densities[:, start:])) < _CLEARLY * before:
            settled, before = start, after
    return settled


def more_sweeps(run: Run[Layout], shortfall: float) -> int:
    """How far each chain is to go on, within the plan's limit."""
    plan = run.problem.plan
    wanted = (np.clip(1.1 * shortfall, _LEAST_GROWTH, _MOST_GROWTH) - 1) * run.n_draws * plan.thin
    return int(min(max(wanted, plan.thin), plan.max_sweeps - plan.sweeps_for(run.n_draws)))


def shortened(run: Run[Layout], start: int, step: int = 1) -> Run[Layout]:
    """The run that a longer warm-up and more thinning would have made: every ``step``-th draw after ``start``."""
    plan, n_draws = run.problem.plan, (run.n_draws - start) // step
    start = run.n_draws - n_draws * step
    problem = run.problem.with_plan(replace(plan, warmup=plan.sweeps_for(start), thin=plan.thin * step))
    traces = tuple(replace(trace, pieces=(_thinned(trace.pieces[0], problem, start, step),)) for trace in run.traces)
    return replace(run, problem=problem, traces=traces, n_draws=n_draws)


def _thinned(draws: State, layout: Layout, start: int, step: int) -> State:
    records = layout.records(draws["rows"])
    kept = np.zeros(len(records), dtype=bool)
    kept[start + step - 1 :: step] = True
    rows = draws["rows"][kept]
    for name in ("threshold_bound", "unimputed"):
        layout.records(rows)[name] = records[name][start:].reshape(-1, step).mean(axis=1)
    return {"rows": rows, "atoms": draws["atoms"][np.repeat(kept, records["n_atoms"].astype(int))]}
