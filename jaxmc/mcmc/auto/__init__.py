"""`AutoHMC`, and its parts. What teaches it is in `jaxmc.tuning.auto`."""
