"""The methods, each listed in `registry`."""
