from pathlib import Path

from . import pages

for name, text in pages().items():
    Path(__file__).with_name(name).write_text(text, encoding="utf-8", newline="\n")
