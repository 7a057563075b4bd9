"""The equivalent circuit model (ECM): its equations, its elements and its file."""
