from cmix.description import Array

class Chain:
    key: int
    n_sweeps: int
    warmup: int
    thin: int
    def __init__(self, key: int, warmup: int, thin: int, row_size: int) -> None: ...
    def advance(self, until: int, seconds: float) -> None: ...
    def collect(self) -> dict[str, Array]: ...
