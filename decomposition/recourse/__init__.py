"""The second stage for a given first stage, over groups of scenarios."""
