"""Exact spectra of small clusters of the material, from which dt and the Trotter step are chosen.

Time-step errors and the bandwidth both arise locally, so a few sites show them for the whole.
"""
