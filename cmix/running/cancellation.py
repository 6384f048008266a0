"""Letting a long start notice that its fit has been stopped."""

import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager

_current = threading.local()


@contextmanager
def watching(stop: threading.Event | None) -> Iterator[None]:
    """Make ``checkpoint`` answer to ``stop`` in this thread."""
    _current.stop = stop
    try:
        yield
    finally:
        _current.stop = None


def checkpoint() -> None:
    stop = getattr(_current, "stop", None)
    if stop is not None and stop.is_set():
        raise CancelledError
