from cmix.families._family import Family
from cmix.kernels.components import Components
from cmix.kernels.rejection import Imputer

class Wanderer:
    def __init__(self, family: Family) -> None: ...

class ComponentExchange:
    def __init__(self, components: Components, imputer: Imputer) -> None: ...
