from cmix.constraints._selector import Selector
from cmix.data.cells import Ends
from cmix.description import Array
from cmix.families._family import Family
from cmix.kernels.rejection import Imputer

class WindowedImputer(Imputer):
    def __init__(
        self,
        family: Family,
        selector: Selector,
        max_proposals: float,
        keeps: bool,
        windows: Ends,
        root: Array,
        sizes: Array,
        invertible: bool,
    ) -> None: ...
