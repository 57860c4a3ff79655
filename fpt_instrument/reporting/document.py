"""A document as plain blocks, which either a web page or a PDF can show. All text is text, and never markup."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Heading(NamedTuple):
    text: str
    level: int = 1
    starts_page: bool = False


class Banner(NamedTuple):
    text: str
    colour: str


class Note(NamedTuple):
    text: str
    is_warning: bool = False


class Table(NamedTuple):
    """Without a `head`, the first column names each row."""

    rows: list[list[str]]
    widths: tuple[float, ...] = (1, 3)
    head: tuple[str, ...] = ()


class Picture(NamedTuple):
    png: bytes
    words: str
    width: float = 1.0  # as a share of the page's


Block = Heading | Banner | Note | Table | Picture


@dataclass
class Document:
    title: str
    byline: str
    logo_png: bytes | None
    blocks: list[Block] = field(default_factory=list)
