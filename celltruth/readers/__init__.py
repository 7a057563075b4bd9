"""Everything that works out the layout of files that other programs or people wrote."""
