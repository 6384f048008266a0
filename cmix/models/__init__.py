"""What users describe and fit. Each ``fit`` is four steps: read, plan, run, wrap."""
