"""Files in: tables, YAML, plugins, and the scenarios they describe."""
