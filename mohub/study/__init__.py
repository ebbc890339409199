"""A study: its keys, its file, and the checks that span several keys."""
