"""Every MPI call, and what the machine grants a rank. Knows nothing of physics."""
