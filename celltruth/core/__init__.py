"""What every other package builds on: errors, units, quantities, files and parallel work."""
