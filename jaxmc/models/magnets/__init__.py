"""Real magnets, in kelvin, meV and tesla."""
