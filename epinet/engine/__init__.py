"""A scenario as arrays, stepped in blocks of members."""
