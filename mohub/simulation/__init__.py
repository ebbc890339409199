"""Fixed decisions, operated under a rule for the recourse: on other scenarios, on other steps, or after an outage."""
