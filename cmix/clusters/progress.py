"""Long work on draws or rows, done in short steps so that it shows progress and stops on Ctrl-C."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from cmix.densities.density import Density
from cmix.resources import thread_count, thread_map
from cmix.running.progress import counting

Result = TypeVar("Result")
_BATCH_COMPONENTS = 10_000


def each_draw(density: Density, function: Callable[[int], Result]) -> list[Result]:
    """``function`` of each draw, in order, made on threads."""
    atoms = density.atoms
    batches = np.array_split(np.arange(atoms.n_draws), min(1 + len(atoms.weight) // _BATCH_COMPONENTS, atoms.n_draws))
    with counting(atoms.n_draws, "draws") as advance:

        def batch(draws: Iterable[int]) -> list[Result]:
            results = [function(draw) for draw in draws]
            advance(len(results))
            return results

        return [result for part in thread_map(batch, batches, thread_count(density.n_jobs)) for result in part]
