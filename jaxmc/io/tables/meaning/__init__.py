"""What the columns of a sheet mean: which of them count steps, number chains, or hold weights."""
