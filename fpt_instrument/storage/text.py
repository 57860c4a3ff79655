"""Text files as editors and spreadsheets really save them."""

from pathlib import Path

import charset_normalizer

from ..errors import InputError
from .files import require_file

MAX_TEXT_BYTES = 4 * 2**20
# Among all code pages, a lone µ in a table of numbers is as likely to be Chinese.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


def read_text(path: Path, most_bytes: int = MAX_TEXT_BYTES) -> str:
    """With newlines as \\n, and without the invisible characters that pasting brings."""
    require_file(path)
    if path.stat().st_size > most_bytes:
        raise InputError(f"{path} is larger than {most_bytes // 2**20:,} MB, which is too much for such a text file.")
    matches = charset_normalizer.from_path(path, cp_isolation=_ENCODINGS, threshold=1.0)
    found = min(matches, key=lambda each: each.encoding != "utf_8", default=None)  # ours, however odd a name in it
    if found is None or "\0" in (text := str(found)).rstrip("\0"):
        raise InputError(f"{path} is not a text file. Save it as plain text in UTF-8 (for a table: CSV).")
    for invisible in "\ufeff\u200b\x1a\0":
        text = text.replace(invisible, "")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").replace("\u2212", "-")
