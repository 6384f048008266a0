"""Run: segments of chains on threads, executors or Dask, with progress and Ctrl-C."""
