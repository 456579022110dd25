"""Several means together, and functions of them."""
