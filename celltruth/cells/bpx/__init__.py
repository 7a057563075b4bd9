"""Battery Parameter eXchange files, of schema 0.x and 1.x."""
