from cmix.kernels.mixture.components import Components
from cmix.kernels.rejection import Imputer

class ComponentExchange:
    def __init__(self, components: Components, imputer: Imputer) -> None: ...
