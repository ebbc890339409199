"""One file for each way of tracing a front.

A method takes a search, its payoff table and settings, and gives points.
"""
