"""Sweeps and powders from few diagonalisations: grids of fields and orientations that refine themselves."""

LARGEST_INTERPOLATED = 256  # states. Beyond, pairs of levels are too many to follow one by one
