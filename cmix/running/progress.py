"""Progress bars, for those who are watching."""

import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from cmix.errors import InputError

Advance = Callable[[int], object]

_bars: weakref.WeakSet[Any] = weakref.WeakSet()
_lock, _thread = threading.RLock(), threading.local()


def progress_bar(progress: bool | str, total: int | None, done: int) -> Any:
    if progress not in (True, False, "auto", None):
        raise InputError(f"progress must be True, False or 'auto', not {progress!r}")
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    watched = hasattr(shell, "kernel") or getattr(sys.stderr, "isatty", lambda: False)()
    if not (watched if progress == "auto" else progress):
        return None
    from tqdm import tqdm

    delay = 0.5 if progress == "auto" else 0
    bar = tqdm(total=total, initial=done, desc="cmix", unit=" sweeps", delay=delay, leave=progress is True, miniters=0)
    with _lock:
        _bars.add(bar)
    return bar


def unwatched(amount: int) -> None:
    """Take no note of work done."""


@contextmanager
def hidden(hide: bool = True) -> Iterator[None]:
    """Keep ``counting`` from opening a bar in this thread."""
    before = getattr(_thread, "hidden", False)
    _thread.hidden = before or hide
    try:
        yield
    finally:
        _thread.hidden = before


@contextmanager
def counting(total: int | None, unit: str) -> Iterator[Advance]:
    """A function to call with each amount of work done. It moves a bar if someone is watching.

    There is never a second bar. Work within other work keeps the clock of the outer bar running, and counts as one
    step of it if that has no ``total``.
    """
    with _lock:
        outer = next((bar for bar in _bars if not bar.disable), None)
        own = None if outer is not None or getattr(_thread, "hidden", False) else progress_bar("auto", total, 0)

    def advance(amount: int) -> None:
        with _lock:
            if own is not None:
                own.update(amount)
            elif outer is not None:
                outer.update(int(outer.total is None))

    if own is None:
        yield advance
    else:
        own.unit = f" {unit}"
        with own:
            yield advance


@contextmanager
def in_steps() -> Iterator[None]:
    """One bar for work of unknown length, whose parts may each be too short to show their own. Also a decorator."""
    with counting(None, "steps"):
        yield


def in_chunks(n: int, size: int, unit: str = "points") -> Iterator[slice]:
    """Slices of range(n). In a terminal, a long loop over them shows its progress."""
    with counting(n if n > size else None, unit if n > size else "steps") as advance:
        for start in range(0, n, size):
            yield slice(start, min(start + size, n))
            advance(min(size, n - start))
