"""From flags to kernels and the arguments of a run."""
