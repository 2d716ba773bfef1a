"""Kubo's sum between known levels: symmetry blocks, dense solvers and grids that refine themselves."""
