"""Arguments, progress and messages. Knows nothing of numerics."""
