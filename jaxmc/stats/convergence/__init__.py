"""How fast chains forget, and whether they have."""
