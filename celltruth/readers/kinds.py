"""The kinds of message are in ``data/reading_kinds.py``."""

from celltruth.data.reading_kinds import ReadingKind as ReadingKind  # TRANSITIONAL
