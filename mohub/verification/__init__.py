"""What audits are written with, in plain numpy on the real calendar.

Nothing here imports the model or its timeline, so that a mistake in how those cut time cannot be made twice.
"""
