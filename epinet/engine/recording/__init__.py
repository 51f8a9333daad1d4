"""What is kept of a run: its metrics, the moments of its curves, and some members' paths."""
