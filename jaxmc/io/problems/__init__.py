"""Files of problems for the annealer: MaxCut graphs and QUBOs."""
