from collections.abc import Mapping, Sequence

class FamilyKernel:
    dim: int
    n_statistics: int
    n_parameters: int
    conjugate: bool
    shapes: dict[str, tuple[int, ...]]
    def __init__(
        self, dim: int, n_statistics: int, shapes: Mapping[str, Sequence[int]], conjugate: bool = True
    ) -> None: ...
