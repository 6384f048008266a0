from cmix.description import Array

BOX_ROWS: int

class Labeller:
    def __init__(self, relaxes: bool, probes: Array | None) -> None: ...
