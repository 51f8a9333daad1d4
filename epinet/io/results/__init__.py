"""Result folders, and submissions to a forecast hub."""
