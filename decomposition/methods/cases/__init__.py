"""Benders decomposition for cases: large scenarios that each see their own part of the first stage."""
