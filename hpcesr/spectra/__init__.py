"""What the methods share: windows, the jackknife, line parameters and health. Knows no method by name."""
