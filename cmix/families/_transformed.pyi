from collections.abc import Sequence

from cmix.families._family import Family

class TransformedKernel(Family):
    inner: Family
    def __init__(self, inner: Family, maps: Sequence[tuple[str, float, float]]) -> None: ...
