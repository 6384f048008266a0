"""Rows that are not points: imputing them."""

include "measured.pxi"
include "latent.pxi"
include "tallies.pxi"
include "counted.pxi"
include "closed_form.pxi"
include "strata.pxi"
