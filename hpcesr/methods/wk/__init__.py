"""The Wiener-Khinchin method."""
