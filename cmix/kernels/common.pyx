"""What the samplers of mixtures and of parametric models share."""

include "chain.pxi"
include "count_table.pxi"
include "rejection.pxi"
include "selection_moves.pxi"
include "walk.pxi"
