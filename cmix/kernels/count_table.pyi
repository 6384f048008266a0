from cmix.constraints._selector import Selector
from cmix.families._family import Family

class CountTable:
    def __init__(self, family: Family, selector: Selector) -> None: ...
