"""AC, WK and ED. Knows nothing of bits or tiles."""
