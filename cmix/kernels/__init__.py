"""The compiled steps of the samplers. None names a concrete family or constraint."""
