"""How finely numbers were recorded. They are all widened to double, but compared with a limit as they were given."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cmix.data.cells import Flags

_TYPES: dict[int, Any] = {2: np.float16, 4: np.float32, 8: np.float64}


@dataclass(frozen=True)
class Precision:
    """For each column, the bytes in its floats, and whether a change of unit has rounded it once more."""

    sizes: tuple[int, ...]
    converted: tuple[bool, ...]

    @classmethod
    def of(cls, types: Iterable[Any]) -> "Precision":
        sizes = tuple(min(getattr(own, "itemsize", 8), 8) if own.kind == "f" else 8 for own in types)
        return cls(sizes, (False,) * len(sizes))

    @property
    def is_double(self) -> bool:
        return set(self.sizes) == {8} and not any(self.converted)

    def take(self, columns: Iterable[int]) -> "Precision":
        at = list(columns)
        return Precision(tuple(self.sizes[j] for j in at), tuple(self.converted[j] for j in at))

    def after(self, converted: Iterable[bool]) -> "Precision":
        """The precision once these columns have changed their unit."""
        return Precision(self.sizes, tuple(a or b for a, b in zip(self.converted, converted, strict=True)))

    def coarser(self, other: "Precision") -> "Precision":
        return Precision(tuple(map(min, self.sizes, other.sizes)), self.converted).after(other.converted)

    def same(self, a: NDArray[Any], b: NDArray[Any]) -> Flags:
        """Whether each entry of one table cannot be told from that of the other."""
        return np.column_stack([self.same_in(j, a[:, j], b[:, j]) for j in range(len(self.sizes))])

    def same_in(self, j: int, a: ArrayLike, b: ArrayLike) -> Flags:
        """Whether values of column ``j`` are finite and cannot be told apart."""
        kind = _TYPES[self.sizes[j]]
        with np.errstate(all="ignore"):
            a, b = np.asarray(a, dtype=kind), np.asarray(b, dtype=kind)
            close = np.abs(a - b) <= 2 * np.finfo(kind).eps * np.abs(b) if self.converted[j] else a == b
        return np.asarray(close & np.isfinite(b))
