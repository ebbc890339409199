"""Users' tables as values on the horizon."""
