"""The stages that prepare a run. `sequence` lists them."""
