"""Exchange constants from first principles."""
