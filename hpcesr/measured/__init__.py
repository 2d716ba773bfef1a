"""Measured spectra: reading their files, and laying them on a computed axis. Knows nothing of results."""
