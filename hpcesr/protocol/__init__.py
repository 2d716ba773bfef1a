"""What a method provides, and the farm that runs its tasks. Knows no method by name."""
