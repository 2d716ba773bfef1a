"""Figures of results and of run files."""
