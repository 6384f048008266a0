from cmix.families._family import Family

class PseudoDataWalk:
    def __init__(self, family: Family) -> None: ...
