"""Sweeps and powders from few diagonalisations: grids of fields and orientations that refine themselves."""
