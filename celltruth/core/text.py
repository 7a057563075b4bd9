"""Show users' text as it is, on a terminal or in Markdown."""

import html
import re
from collections.abc import Iterable, Sequence

# An underscore between two letters or digits means nothing in Markdown, so it stays readable.
_MARKDOWN_SYNTAX = re.compile(r"[\\`*\[\]|#~$@]|(?<![^\W_])_|_(?![^\W_])")


def one_line(text: str) -> str:
    """Replace line breaks, and the control characters that steer a terminal, with spaces."""
    return "".join(character if character.isprintable() else " " for character in text)


def escape_markdown(text: str) -> str:
    """Return the text on one line, in a form that Markdown shows literally."""
    single_spaced = " ".join(one_line(text).split())
    without_tags = html.escape(single_spaced, quote=False)
    return _MARKDOWN_SYNTAX.sub(r"\\\g<0>", without_tags)


def markdown_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], *, holds_figures: bool = False
) -> str:
    """Return a Markdown table of literal text.

    If it ``holds_figures``, every column but the first is aligned to the right.
    """
    alignment = "--:|" if holds_figures else "---|"
    rule = "|---|" + alignment * (len(header) - 1)
    return "\n".join([_markdown_row(header), rule, *map(_markdown_row, rows)])


def _markdown_row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(map(escape_markdown, cells))} |"
