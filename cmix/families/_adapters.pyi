from cmix.description import Array
from cmix.families._family import Family
from cmix.families.kernel import FamilyKernel

class PythonFamily(Family):
    def __init__(self, family: object, example: Array, conjugate: bool, has_base: bool) -> None: ...

class CheckedFamily(Family):
    def __init__(self, inner: FamilyKernel) -> None: ...
