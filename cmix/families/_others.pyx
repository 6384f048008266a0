"""The kernels of the families that are not Gaussian, and what serves any family: products, adapters and tables."""

include "_tabulated.pxi"
include "_interval_cells.pxi"
include "_poisson.pxi"
include "_multinomial.pxi"
include "_von_mises.pxi"
include "_product.pxi"
include "_adapters.pxi"
