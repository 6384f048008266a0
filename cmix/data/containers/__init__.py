"""What the objects of other libraries mean: frames, intervals, units, coordinate systems and Dask collections."""
