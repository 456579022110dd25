"""The kernels that move a model."""
