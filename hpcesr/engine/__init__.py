"""Layout, gate schedule, Trotter and Chebyshev evolution, random states. Knows nothing of files or ESR."""
