"""Writes the pages beside it from the code: `python run.py docs`. A test fails while they are out of date."""

from .answers import answers_page
from .commands import commands_page
from .keys import keys_page
from .python import python_page

_NOTICE = "<!-- Written from the code by `python run.py docs`. -->"
_PAGES = {"commands.md": commands_page, "python.md": python_page, "answers.md": answers_page, "keys.md": keys_page}


def pages() -> dict[str, str]:
    return {name: "\n\n".join(filter(None, [_NOTICE, *blocks()])) + "\n" for name, blocks in _PAGES.items()}
