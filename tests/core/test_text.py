import html

from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from celltruth.core.text import markdown_table

WORDS = st.text("ab1_*`[]()<>&|#~$@\\!;:", min_size=1, max_size=12)


@given(st.lists(WORDS, min_size=1, max_size=4).map(" ".join))
def test_a_markdown_parser_shows_any_text_as_it_was_given(text):
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    page = parser.render(markdown_table(["name"], [[text]]))
    assert f"<td>{html.escape(text, quote=False)}</td>" in page
