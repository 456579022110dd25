"""The error of a mean of correlated chains, and the verdict on it."""
