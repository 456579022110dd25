"""Vectors and matrices at many sites at once."""
