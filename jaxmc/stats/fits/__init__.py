"""Fits to correlated data."""
