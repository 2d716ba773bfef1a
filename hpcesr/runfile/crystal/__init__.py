"""[system] for a crystal: its structure, and the couplings that symmetry spreads over it."""
