"""Rows that are not points: imputing them."""

include "measured.pxi"
include "latent.pxi"
include "tallies.pxi"
include "counted.pxi"
include "strata.pxi"
