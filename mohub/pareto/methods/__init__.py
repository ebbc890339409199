"""One file for each family of methods of tracing a Pareto front.

A method takes a search, its payoff table and the settings, and returns points.
"""
