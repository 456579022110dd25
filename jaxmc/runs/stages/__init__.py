"""What prepares a run."""
