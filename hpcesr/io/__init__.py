"""Run files, results, checkpoints, measured data and figures. Knows nothing of kernels."""
