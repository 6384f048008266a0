from cmix.data.cells import Flags
from cmix.description import Array
from cmix.families._family import GaussianForm

class MeasuredRows:
    def __init__(self, family: GaussianForm, known: Flags, rounded: Flags, error: Array, root: Array) -> None: ...
