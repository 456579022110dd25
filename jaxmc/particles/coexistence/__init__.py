"""Gas and liquid in coexistence, from a flat histogram in the number of particles."""
