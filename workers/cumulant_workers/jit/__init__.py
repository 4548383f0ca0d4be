"""How kernels are compiled: for which CPU, with which vector instructions, and into which cache."""
