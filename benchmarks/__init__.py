"""jaxmc beside its peers, in one run."""
