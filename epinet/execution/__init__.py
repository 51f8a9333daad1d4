"""Where work runs: blocks of members, workers, the cluster, checkpoints and memory."""
