"""Calibrating any model: from a scenario's ensemble and surveillance data to a posterior."""
