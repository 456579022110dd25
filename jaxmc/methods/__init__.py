"""Methods that set the beta of a kernel."""
