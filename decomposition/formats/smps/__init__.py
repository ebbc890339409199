"""Stochastic programs in SMPS format."""
