from collections.abc import Sequence

from cmix.families._family import Family

class Product(Family):
    def __init__(self, families: Sequence[Family], prefixes: Sequence[str]) -> None: ...
    def families(self) -> list[Family]: ...
