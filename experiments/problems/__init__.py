"""The problems of `hard_problems`, with their known answers."""
