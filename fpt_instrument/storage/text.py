"""Text files as editors and spreadsheets really save them."""

import codecs
import re
from pathlib import Path

from ..errors import InputError
from .files import require_file

MAX_TEXT_BYTES = 4 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, most_bytes: int = MAX_TEXT_BYTES) -> str:
    """With newlines as \\n, and without the invisible characters that pasting brings."""
    require_file(path)
    if path.stat().st_size > most_bytes:
        raise InputError(f"{path} is larger than {most_bytes // 2**20:,} MB, which is too much for such a text file.")
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) // 3:
        encoding = "utf-16-le" if data[1:2] == b"\0" else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Notepad's "ANSI". Western accents stand alone; runs of high bytes are some other code page, not guessed.
        text = data.decode(encoding if re.search(b"[\x80-\xff]{2}", data) else "cp1252", "replace")
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path} is not a text file. Save it as plain text (for a table: CSV).")
    for invisible in "\ufeff\u200b\x1a\0":
        text = text.replace(invisible, "")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").replace("\u2212", "-")
