"""Tables, JSON and spreadsheets."""
