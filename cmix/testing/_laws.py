"""Stating laws, and running them under Hypothesis."""

from collections.abc import Callable
from typing import Any

import hypothesis
import numpy as np

from cmix.description import Array
from cmix.errors import ExtensionError

#: A sound implementation fails one comparison in about 25 million.
_MAX_Z = 5.5


class BrokenLaw(AssertionError):
    """A family or a constraint broke its contract. ``law`` names the part."""

    def __init__(self, law: str, detail: str) -> None:
        super().__init__(law, detail)
        self.law = law

    def __str__(self) -> str:
        return f"the law {self.law!r} is broken: {self.args[1]}"


def require(holds: Any, law: str, detail: str) -> None:
    if not np.all(holds):
        raise BrokenLaw(law, detail)


def require_mean_zero(values: Array, law: str, detail: str) -> None:
    """For bounded, independent values."""
    error = np.hypot(values.std() / np.sqrt(len(values)), 2 / len(values))
    require(
        abs(values.mean()) <= _MAX_Z * error, law, f"{detail} (by {abs(values.mean()) / error:.0f} standard errors)"
    )


def for_all(examples: int, test: Callable[..., None], *strategies: Any, shrink: bool = True) -> None:
    """Run ``test`` on the same examples every time, and store nothing."""
    phases = [hypothesis.Phase.generate, *[hypothesis.Phase.shrink] * shrink]
    settings = hypothesis.settings(
        max_examples=examples, derandomize=True, database=None, deadline=None, report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck), phases=phases,
    )  # fmt: skip

    def run(arguments: tuple[Any, ...]) -> None:
        valid_values(lambda: test(*arguments))

    settings(hypothesis.given(hypothesis.strategies.tuples(*strategies))(run))()


def valid_values(action: Callable[[], Any]) -> Any:
    """The result of ``action``; a method that fails, or returns nonsense, breaks a law too."""
    try:
        return action()
    except ExtensionError as error:
        raise BrokenLaw("methods return valid values", str(error)) from error
