"""Rows that are not points: imputing them."""

include "measured.pxi"
include "latent.pxi"
include "counted.pxi"
include "windows.pxi"
