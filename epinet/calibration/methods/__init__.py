"""The methods that turn a prior into a posterior. `choice.py` picks one."""
