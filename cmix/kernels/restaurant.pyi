from cmix.kernels.components import Components
from cmix.kernels.urns import Urn

class Restaurant:
    def __init__(self, components: Components, urn: Urn) -> None: ...
