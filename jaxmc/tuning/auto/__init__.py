"""The rounds in which `AutoHMC` learns from all its chains."""
