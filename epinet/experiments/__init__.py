"""Studies made of runs: sweeps, sensitivity analyses, stress tests and searches."""
