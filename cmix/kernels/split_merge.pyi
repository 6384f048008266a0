from cmix.kernels.components import Components
from cmix.kernels.rejection import Imputer
from cmix.kernels.urns import Urn

class SplitMerge:
    n_tried: int
    n_split: int
    n_merged: int
    def __init__(self, components: Components, urn: Urn, imputer: Imputer | None) -> None: ...
