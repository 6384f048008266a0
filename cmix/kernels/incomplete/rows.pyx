"""Rows that are not points: imputing them, and their likelihoods."""

include "measured.pxi"
include "latent.pxi"
include "counted.pxi"
include "windows.pxi"
include "integrals.pxi"
