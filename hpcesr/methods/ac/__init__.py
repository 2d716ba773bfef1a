"""The autocorrelation method."""
