"""The samplers of selection and outlier models."""

include "normaliser.pxi"
include "selected.pxi"
include "metropolis.pxi"
include "selection_chain.pxi"
include "outlier_chain.pxi"
