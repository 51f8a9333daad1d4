"""The simulator: a scenario compiled to arrays and stepped in blocks of members."""
