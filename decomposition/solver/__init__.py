"""The solver, what it asks of a method, and how it checks and keeps the results."""
