"""SIMD loops over one rank's arrays. Knows nothing of MPI or physics."""
