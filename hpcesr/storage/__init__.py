"""Records, and the HDF5 files, checkpoints and locks that keep them."""
