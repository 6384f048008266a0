"""The kernels of the Gaussian families, and of the transforms that bring data to them."""

include "_gaussian_cells.pxi"
include "_gaussian_likelihood.pxi"
include "_gaussian.pxi"
include "_normal.pxi"
include "_regression.pxi"
include "_diagonal.pxi"
include "_transformed.pxi"
