"""The driver, which runs many chains of any kernel."""
