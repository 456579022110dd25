"""jaxmc's own run files."""
