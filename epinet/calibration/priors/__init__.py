"""Priors: making one from the data, settling its first guesses, and moving within it."""
