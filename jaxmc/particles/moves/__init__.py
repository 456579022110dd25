"""The kernels of a fluid."""
