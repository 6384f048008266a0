"""The arguments that every model's ``fit`` shares."""

from typing import NamedTuple

from cmix.constraints.base import Constraint, unknown_names
from cmix.description import whole_number
from cmix.errors import InputError
from cmix.families._family import Family

_RESERVED = ("weight", "concentration", "discount", "n_clusters", "mass", "mass_error", "n_rejected", "threshold_bound")


class Lengths(NamedTuple):
    """The lengths that a user gave. None asks for a default."""

    draws: int | None
    warmup: int | None
    thin: int | None

    def resolve(self, defaults: tuple[int, int, int]) -> tuple[int, int, int]:
        """(draws, warmup, thin). No default depends on another length."""
        draws, warmup, thin = (
            default if given is None else whole_number(name, given, least)
            for name, given, least, default in zip(self._fields, self, (1, 0, 1), defaults, strict=True)
        )
        if warmup + draws * thin >= 2**53:
            raise InputError("warmup + draws * thin is more sweeps than could ever be made: ask for fewer")
        return draws, warmup, thin


def rejection_limits(n: int, n_rejected: int | None, max_proposals: int | None) -> tuple[int, int]:
    """``n_rejected`` as a count, or -1 where it is unknown, and the bound on a sweep's proposals."""
    count = -1 if n_rejected is None else whole_number("n_rejected", n_rejected, 0)
    default = max(5_000_000, 200 * n, 20 * count)
    return count, default if max_proposals is None else whole_number("max_proposals", max_proposals, 1)


def check_names(family: Family, constraint: Constraint | None) -> None:
    """Every unknown needs a name of its own among the draws."""
    names = [*_RESERVED, *family.shapes, *family.unpack_hyper(family.get_hyper()), *unknown_names(constraint)]
    if clash := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"two quantities would both be named {clash!r} in the draws: rename your own parameter")
