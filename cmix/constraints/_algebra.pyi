from cmix.constraints._selector import Selector

class PairKernel(Selector):
    def __init__(self, left: Selector, right: Selector, needs_both: bool) -> None: ...

class ComplementKernel(Selector):
    def __init__(self, inner: Selector) -> None: ...
