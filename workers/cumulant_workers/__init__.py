"""The workers' side of cumulant-stream: kernels on flat arrays, and the pools that run them.

Nothing here is public; `cumulant_stream` exports the pools.
"""
