"""The cells that ship with the package. Each module holds one, as ``CELL``.

A data set recognises its cell by the values and the text of the formulas. So a change to either,
even in the last digit or in the spacing, makes finished data sets count as those of another cell.

The sources give a rate constant m for the exchange current density m sqrt(c c_s (c_max - c_s)).
Ours is m c_max sqrt(1000), divided by Faraday's constant where m is for a current.
"""
