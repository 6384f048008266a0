"""Long work on draws or rows, done in short steps so that it shows progress and stops on Ctrl-C."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from cmix.densities.density import Density
from cmix.resources import thread_count, thread_map
from cmix.running.runs import progress_bar

Result = TypeVar("Result")
_BATCH_COMPONENTS = 10_000


@contextmanager
def counting(total: int, unit: str) -> Iterator[Callable[[int], object]]:
    """A function to call with each amount of work done. It moves a bar if someone is watching."""
    if (bar := progress_bar("auto", total, 0)) is None:
        yield lambda _: None
    else:
        bar.unit = f" {unit}"
        with bar:
            yield bar.update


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
