"""Files out: result folders, tables and figures."""
