"""Identifying parameters and breakpoints from surveillance data."""
