"""The one integral: of f S over a cell whose columns are exact, bounded or free, for each draw and each row.

A censored row's likelihood, a marginal density, a region's probability and a window's mass are all cases of it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmix.data.cells import Flags, distinct_rows
from cmix.densities.cases import (
    Answer,
    ByCells,
    ByConditionals,
    ByNodes,
    ByPieces,
    BySharedConditionals,
    ByVectors,
    Case,
    Integrand,
    Request,
    has_cells,
)
from cmix.densities.masses import Batch, component_masses
from cmix.densities.slices import BySlices, ByStrips
from cmix.description import Array, Indices
from cmix.numerics.summaries import log_mean
from cmix.resources import thread_count, thread_map
from cmix.running.cancellation import checkpoint
from cmix.running.progress import counting

#: The relative standard error that is aimed at, so that a value is within 1%.
TOLERANCE = 0.0025
#: A mean over draws starts with this many points from all of them together. A replicate of one draw has at most these.
_FIRST_POINTS, _MOST_POINTS = 2**13, 2**15
#: Closed forms, and then rules that sample, each from the quickest to the most general.
EXACT = (ByConditionals(False), ByVectors(), ByNodes(False), ByPieces(), ByCells(False))
SAMPLED = (ByConditionals(True), ByCells(True), ByNodes(True))
#: What comes before those for a large fit, if the effort is hurried.
HURRIED = (ByConditionals(True), BySharedConditionals(True))


class Effort(NamedTuple):
    #: Whether only the mean over draws has to be accurate, and not each draw.
    pooled: bool
    tolerance: float = TOLERANCE
    #: The most that one round may spend on a row, in the units of `Case.cost`. The first round is always made.
    budget: float = 2**23
    #: Whether a closed form that is slow for a large fit may give way to sampling, and a draw may find nothing.
    hurried: bool = False


class Integral(NamedTuple):
    #: (draw, row)
    log_value: Array
    #: Each row's relative standard error. It is 0 for a closed form, and 1 where sampling found nothing.
    error: Array


def integrate(integrand: Integrand, effort: Effort, seed: int = 0) -> Integral:
    """Each row goes to the first case that suits it, and on to the next for as long as its error is large."""
    density, kernel = integrand.density, integrand.density.kernel()
    found = Integral(np.full((density.atoms.n_draws, len(integrand.cells)), -np.inf), np.zeros(len(integrand.cells)))
    found.error[integrand.possible] = np.inf

    def keep_better(rows: Indices, other: Integral) -> None:
        better = other.error < found.error[rows]
        found.log_value[:, rows[better]], found.error[rows[better]] = other.log_value[:, better], other.error[better]

    def attempt(cases: Iterable[Case]) -> None:
        for case in cases:
            untried = np.isinf(found.error)
            limit = max(4 * effort.tolerance, _promise(case, integrand, effort))
            rows = np.flatnonzero(untried | (found.error > limit))
            if len(rows) and len(rows := rows[np.broadcast_to(case.suits(integrand.take(rows), kernel), len(rows))]):
                keep_better(rows, _refined(case, integrand.take(rows), effort, bool(untried[rows].any()), seed))

    # In a polygon these go first. But a slice's mean over draws is sampled as well, and sooner.
    if effort.tolerance < np.inf:
        attempt([ByStrips()] if effort.pooled else [BySlices(), ByStrips()])
    whole = np.flatnonzero(_is_whole(integrand) & (found.error > 4 * TOLERANCE))
    for covariates, rows in distinct_rows(integrand.cells.covariates[whole]):
        own = replace(integrand, density=density.given(covariates)) if len(covariates) else integrand
        keep_better(whole[rows], _mass(own, effort, len(rows)))
    large = effort.hurried and len(density.atoms.weight) > 10_000
    attempt([*HURRIED, *EXACT, *SAMPLED[1:]] if large else [*EXACT, *SAMPLED])
    return found


def _is_whole(integrand: Integrand) -> Flags:
    """The rows that ask for the mass of a constraint, unless it is a box, which their cells can follow."""
    cells, density = integrand.cells, integrand.density
    free = (cells.ends.free & cells.window.free & ~cells.noisy).all(axis=1)
    followed = density.is_box and (cells.dim == 1 or has_cells(density, density.kernel()))
    return np.asarray(free & (density.constraint is not None) & (not followed))


def _mass(integrand: Integrand, effort: Effort, n_rows: int) -> Integral:
    density, atoms = integrand.density, integrand.density.atoms
    assert density.constraint is not None
    weight = np.exp(integrand.log_weight - atoms.each(atoms.log_total(integrand.log_weight)))
    n_threads = thread_count(density.n_jobs)
    log_mass, error = component_masses(
        density.kernel, density.constraint, replace(atoms, weight=weight), n_threads, "region"
    )
    typical = np.sqrt(np.mean(error**2) / (atoms.n_draws if effort.pooled else 1))
    return Integral(
        np.tile(atoms.log_total(integrand.log_weight + log_mass)[:, None], n_rows), np.full(n_rows, typical)
    )


def _n_replicates(case: Case, n_draws: int) -> int:
    if not any(case.least_points):
        return 1
    return 2 if case.independent and n_draws >= 16 else 4


def _sizes(case: Case, integrand: Integrand, effort: Effort, is_first: bool) -> Iterator[int]:
    """The points in each replicate of each draw, round by round."""
    n_draws, size = integrand.density.atoms.n_draws, case.least_points[not effort.pooled]
    if size == 0:
        yield 0
        return
    in_all = n_draws * _n_replicates(case, n_draws)
    most = min(effort.budget / (in_all * case.cost(integrand.density)), _MOST_POINTS)
    while case.independent and size * in_all < _FIRST_POINTS and 2 * size <= most:
        size *= 2
    if is_first or size <= most:
        yield size
    while 2 * size <= most:
        size = min(8 * size, 2 ** int(np.log2(most)))
        yield size


def _promise(case: Case, integrand: Integrand, effort: Effort) -> float:
    """The error of as many independent points as the case can afford. It is not worth trying for less than that."""
    if not any(case.least_points):
        return 0
    n_draws = 1 if effort.pooled else integrand.density.atoms.n_draws
    return float(np.sqrt(n_draws * case.cost(integrand.density) / max(effort.budget, 1)))


def _refined(case: Case, integrand: Integrand, effort: Effort, is_first: bool, seed: int) -> Integral:
    """Rounds of more and more points, each for the rows that the last left too rough."""
    n_draws, rows = integrand.density.atoms.n_draws, np.arange(len(integrand.cells))
    found = Integral(np.full((n_draws, len(rows)), -np.inf), np.full(len(rows), np.inf))
    for stage, size in enumerate(_sizes(case, integrand, effort, is_first)):
        request = Request(
            size,
            _n_replicates(case, n_draws),
            persists=is_first and stage == 0 and not (effort.pooled or effort.hurried),
        )
        answers = _answers(case, integrand.take(rows), request, [seed, stage])
        replicates = np.fmax(np.concatenate([answer.log_values for answer in answers], axis=1), -np.inf)
        found.log_value[:, rows] = log_mean(replicates) if size else replicates[0]
        found.error[rows] = _error(replicates, case.independent, effort.pooled) if size else 0
        # Where two rounds have found nothing, the cell most likely misses the region.
        hopeful = (replicates > -np.inf).any(axis=(0, 1)) | (stage == 0)
        if not len(rows := rows[(found.error[rows] > effort.tolerance) & hopeful]):
            break
    return found


def _error(replicates: Array, independent: bool, pooled: bool) -> Array:
    """From (replicate, draw, row) log values: of their mean over draws, or else of a typical draw."""
    top = replicates.max(axis=(0, 1)) if pooled else replicates.max(axis=0)
    scaled = np.exp(replicates - np.maximum(top, -1e300))
    if pooled and not independent:
        scaled = scaled.sum(axis=1, keepdims=True)
    mean, variance = scaled.mean(axis=0), scaled.var(axis=0, ddof=1) / len(scaled)
    if pooled:
        mean, variance = mean.sum(axis=0, keepdims=True), variance.sum(axis=0, keepdims=True)
    return np.asarray(np.sqrt(np.where(mean > 0, variance / np.maximum(mean, 1e-100) ** 2, 1).mean(axis=0)))


def _answers(case: Case, integrand: Integrand, request: Request, key: list[int]) -> list[Answer]:
    """For each batch of draws, on threads. The batches and their random numbers do not depend on the threads."""
    atoms, size = integrand.density.atoms, max(request.n_points * request.n_replicates, 1)
    most_draws = min(max(atoms.n_draws // 16, 250), (2**16 if case.independent else 2**20) // size)
    if integrand.cells.has_errors:
        # Each component of the batch is then held with a whole covariance.
        most_draws = min(most_draws, 2**23 * atoms.n_draws // (len(atoms.weight) * integrand.cells.dim**2))
    batches = atoms.batches(integrand.log_weight, most_draws)
    with counting(len(batches), "steps") as advance:

        def one(batch: Batch) -> Answer:
            checkpoint()
            own = request
            if request.columns is not None and request.log_rival is not None:
                own = request._replace(columns=request.columns[batch.rows], log_rival=request.log_rival[batch.draws])
            rng = np.random.default_rng([int(atoms.seeds[batch.draws.start]), batch.draws.start, *key])
            answer = case.answer(integrand, batch, own, rng)
            advance(1)
            return answer

        return thread_map(one, batches, thread_count(integrand.density.n_jobs))


def _resolving(integrand: Integrand, waiting: Flags, wanted: int) -> Iterator[tuple[Case, Indices, int]]:
    """The cases that give shares and points, each with the rows that by then are still waiting, and its size."""
    kernel = integrand.density.kernel()
    for case in (*EXACT, *SAMPLED):
        if case.resolves and len(rows := np.flatnonzero(waiting & case.suits(integrand, kernel))):
            # Shared points are cheap, but they do not follow any one component, so there must be more.
            least = case.least_points[1] if case.independent else max(4 * case.least_points[1], 2**13 // len(rows))
            yield case, rows, 2 ** int(np.log2(max(least, wanted))) if any(case.least_points) else 0


def shares_of(integrand: Integrand, columns: Indices, width: int, log_rival: Array, seed: int) -> Array:
    """Each component's share of each row beside a (draw, row) rival, summed over the draws into its column."""
    shares, waiting = np.zeros((width, len(integrand.cells))), integrand.possible.copy()
    wanted = min(2 * _FIRST_POINTS // integrand.density.atoms.n_draws, 4096)
    for case, rows, size in _resolving(integrand, waiting, wanted):
        request = Request(size, 1, True, np.ascontiguousarray(columns), width, log_rival.take(rows, axis=1))
        shares[:, rows] = sum(answer.shares for answer in _answers(case, integrand.take(rows), request, [seed]))  # type: ignore[misc]
        waiting[rows] = False
    return shares


def points_of(integrand: Integrand, seed: int) -> Array:
    """A measured value and a true one from each integrand, as (draw, row, 2 dim), or NaN where none is found."""
    cells, waiting = integrand.cells, integrand.possible.copy()
    points = np.full((integrand.density.atoms.n_draws, len(cells), 2 * cells.dim), np.nan)
    for case, rows, size in _resolving(integrand, waiting, 0):
        answers = _answers(case, integrand.take(rows), Request(size, 1, True, wants_points=True), [seed])
        found = np.concatenate([answer.points for answer in answers])  # type: ignore[misc]
        points[:, rows] = np.where(np.isnan(points[:, rows]), found, points[:, rows])
        waiting[rows] = np.isnan(points[:, rows]).any(axis=(0, 2))
    return points
