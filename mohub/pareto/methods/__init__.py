"""One file for each method of tracing a Pareto front.

A method takes a search, its payoff table and the settings, and returns points.
"""
