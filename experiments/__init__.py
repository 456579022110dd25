"""Long statistical checks against exact results, written against jaxmc's public names alone."""
