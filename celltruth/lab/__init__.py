"""What a laboratory does to a cell: protocols, runs, sensors and spectra."""
