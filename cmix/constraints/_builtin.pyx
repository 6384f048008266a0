"""The kernels of the built-in constraints."""

include "_shapes.pxi"
include "_polygon.pxi"
include "_selection.pxi"
include "_algebra.pxi"
