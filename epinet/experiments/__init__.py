"""Studies made of runs: one run, a comparison, and the experiments."""
