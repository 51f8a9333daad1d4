"""Forecasts from a calibration, their backtests and scores, and the hubs' files."""
