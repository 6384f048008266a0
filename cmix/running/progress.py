"""Progress bars, for those who are watching."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from cmix.errors import InputError


def progress_bar(progress: bool | str, total: int, done: int) -> Any:
    if progress not in (True, False, "auto", None):
        raise InputError(f"progress must be True, False or 'auto', not {progress!r}")
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    watched = hasattr(shell, "kernel") or getattr(sys.stderr, "isatty", lambda: False)()
    if not (watched if progress == "auto" else progress):
        return None
    delay = 0.5 if progress == "auto" else 0
    return tqdm(total=total, initial=done, desc="cmix", unit=" sweeps", delay=delay, leave=progress is True)


@contextmanager
def counting(total: int, unit: str) -> Iterator[Callable[[int], object]]:
    """A function to call with each amount of work done. It moves a bar if someone is watching."""
    if (bar := progress_bar("auto", total, 0)) is None:
        yield lambda _: None
    else:
        bar.unit = f" {unit}"
        with bar:
            yield bar.update
