"""A study planned and settled day by day, on a record of what was expected and what happened."""
