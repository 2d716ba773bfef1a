"""Spins, bonds, lattices, units and conditions, down to a table of terms. Knows nothing of amplitudes."""
