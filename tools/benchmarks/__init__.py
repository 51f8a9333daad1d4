"""Scripts that measure the figures in the docs. The tests call parts of them."""
