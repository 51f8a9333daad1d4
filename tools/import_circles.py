"""Fails if files of the package import each other, even for types or inside a function."""

import sys

import grimp
import networkx as nx


def circles(package: str) -> list[list[str]]:
    """The groups of modules in which each leads to every other."""
    imports = grimp.build_graph(package, cache_dir=None)
    graph = nx.DiGraph({m: imports.find_modules_directly_imported_by(m) for m in imports.modules})
    return [sorted(group) for group in nx.strongly_connected_components(graph) if len(group) > 1]


if __name__ == "__main__":
    found = [f"these import each other: {', '.join(group)}" for group in circles("epinet")]
    sys.exit("\n".join(found) or None)
