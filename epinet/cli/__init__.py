"""The command line. It imports the rest of epinet only when a command needs it."""

from epinet.cli.commands import main

__all__ = ["main"]
