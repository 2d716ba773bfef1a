"""The lowest levels of a large system, and the checks that they are enough."""
