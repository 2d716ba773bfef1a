"""What AC and WK share: a series of M in a thermal typical state, at each point of a grid."""
