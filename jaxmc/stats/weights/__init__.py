"""Weighted samples, and reweighting."""
