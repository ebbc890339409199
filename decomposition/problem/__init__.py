"""The two-stage problem, its extensive form, and the questions asked of it."""
