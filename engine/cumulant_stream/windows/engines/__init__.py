"""The ways to compute the cumulants of each window. `choice.py` picks one."""
