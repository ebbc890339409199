"""Benders decomposition, as branch and cut on the first stage."""
