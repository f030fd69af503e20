"""From the user's table and options to the core's model and columns."""
