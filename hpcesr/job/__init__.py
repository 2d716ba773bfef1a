"""A whole run: settle the open choices, share out the work, checkpoint, finish."""
