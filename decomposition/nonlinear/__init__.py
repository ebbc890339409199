"""Two-stage problems with smooth non-linear rules in their recourse, such as the flow equations of a network."""
