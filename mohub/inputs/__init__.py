"""A study joined with its data: series, scenarios and periods, all checked."""
