"""The two-stage stochastic MILP, its extensive form, and the scalarised objectives with which it is solved."""
