"""Running scenarios: the simulator, blocks of members, workers and checkpoints."""
