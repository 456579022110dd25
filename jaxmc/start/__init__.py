"""The test of whether a run has forgotten its start."""
