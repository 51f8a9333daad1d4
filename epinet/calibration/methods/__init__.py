"""The methods that turn a prior into a posterior, each in a file, behind `interface.py`."""
