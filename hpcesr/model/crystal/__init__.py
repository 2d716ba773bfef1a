"""Crystals: their symmetry, the classes of their bonds, and clusters cut from them."""
