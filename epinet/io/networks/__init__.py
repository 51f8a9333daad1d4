"""Networks from and to their tables, GraphML files and outlines."""
