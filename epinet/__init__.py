"""Simulate an epidemic on a network of regions, and design the policies that contain it."""

import lazy_loader

from epinet.version import VERSION

__version__ = VERSION

# The names in `__init__.pyi` are imported on first use, so that the command line starts at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
