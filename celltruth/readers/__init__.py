"""Everything that works out the layout of files that other programs or people wrote.

A file is read in three stages:

1. ``formats`` opens it as tables (``file_table``). Text and workbooks pass through ``delimited``.
2. ``labels`` gives each column a role, such as time or current, by the names in ``roles``.
3. ``logs``, ``spectra`` and ``profiles`` turn a table into a value, and note what they assumed.

``read`` has the public functions, and ``vendors`` the rules that hold for one maker's files only.
The kinds of message travel with the data, so they are in ``data/reading_kinds.py``.
"""
