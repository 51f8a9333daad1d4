"""`validate` and `check`: finding faults in a scenario, its data or a controller before a run."""
