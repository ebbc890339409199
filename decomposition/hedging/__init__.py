"""Progressive hedging, for a mixed-integer recourse."""
