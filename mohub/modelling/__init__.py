"""The linopy model of a hub, and what its components share."""
