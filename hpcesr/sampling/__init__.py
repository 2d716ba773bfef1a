"""Methods on random states: their stages, the driver that runs them, and their cost."""
