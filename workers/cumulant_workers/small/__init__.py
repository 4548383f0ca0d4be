"""Small jobs in plain NumPy, which need no compiler. Here is also the readable form of what the kernels do.

An array of series has the elements along its first axis, as `kernels.packing` lays them out. Any further axes are the
groups of variables, and then the windows.
"""
