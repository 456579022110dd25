"""What a run returns: estimates, their checks, tables and exports."""
