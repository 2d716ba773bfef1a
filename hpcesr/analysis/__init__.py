"""From series and lines to spectra, error bars and line parameters. Knows nothing of MPI."""
