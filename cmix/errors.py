"""The exceptions and warnings that cmix raises."""

import contextlib
import functools
import importlib
import os
import sys
import warnings
from collections.abc import Callable
from functools import cached_property
from types import ModuleType
from typing import Any


class InputError(ValueError):
    """Data, an argument or a file cannot be used. The message names the cause and the cure."""


class RunawayError(RuntimeError):
    """The rejection sampler needed more proposals than it is allowed."""


class ExtensionError(RuntimeError):
    """A user's family, constraint or curve raised an exception or broke its contract."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a fit. ``posterior`` holds the draws made so far."""

    def __init__(self, assemble: Callable[[], Any]) -> None:
        super().__init__(
            "sampling was interrupted; the draws so far are in this exception's `posterior` "
            "(at a prompt: `sys.last_value.posterior`)"
        )
        self._assemble = assemble

    @cached_property
    def posterior(self) -> Any:
        """The posterior of the draws that every chain had made, or None if some chain had none."""
        return self._assemble()

    def __reduce__(self) -> tuple[Any, ...]:
        # A process pool sends this back from its worker, and what assembles the draws cannot travel.
        return Interrupted, (functools.partial(_itself, self.posterior),)


def _itself(value: Any) -> Any:
    return value


class ConvergenceWarning(UserWarning):
    """R-hat or the effective sample size says that the chains are too short."""


class DataWarning(UserWarning):
    """The rows have a feature, such as a heap or copies, that the model does not describe."""


class ThresholdWarning(UserWarning):
    """The cap on imputed rejections bound often enough to bias the fit."""


class IdentifiabilityWarning(UserWarning):
    """The data cannot tell the latent density from the selection, or an answer rests where nothing was observed."""


class MassWarning(UserWarning):
    """An estimate of a normalising integral is too rough to trust."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first caller outside the package, so that the user sees their own line."""
    # The package's decorators and cached properties put frames of these two modules among its own.
    inside = os.path.dirname(__file__) + os.sep, contextlib.__file__, functools.__file__
    frame, level = sys._getframe(1), 2
    while frame.f_back is not None and frame.f_code.co_filename.startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'this needs {module}: run `pip install "cmix[{extra}]"` (in a clone of cmix: `pip install ".[{extra}]"`)'
        ) from error
