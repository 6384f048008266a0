from cmix.kernels.components import Components
from cmix.kernels.rejection import Imputer
from cmix.kernels.urns import Urn

class SplitMerge:
    def __init__(self, components: Components, urn: Urn, imputer: Imputer | None) -> None: ...
