"""A whole run: planning, checkpoints, the watchdog, resuming and merging. Knows no method by name."""
