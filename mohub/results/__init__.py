"""Results in memory and in their folder."""
