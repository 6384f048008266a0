"""Running chains: checked data, starts, warm-up, progress, shards and executors."""
