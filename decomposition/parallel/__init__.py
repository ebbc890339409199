"""Where groups of scenarios are solved."""
