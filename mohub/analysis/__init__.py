"""Studies of a study: evaluations, sweeps, contingencies and comparisons of methods."""
