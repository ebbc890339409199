"""A hub as a two-stage problem, and a solution of that problem as labelled results."""
