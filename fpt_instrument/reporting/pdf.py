"""A document as a PDF, by ReportLab."""

import io
from contextlib import suppress
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import matplotlib
from matplotlib import font_manager
from reportlab import platypus
from reportlab.lib.colors import HexColor, white
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.utils import ImageReader
from reportlab.pdfbase import cidfonts, pdfmetrics, ttfonts

from .document import Banner, Block, Document, Heading, Note, Picture, Table
from .drawing import INK
from .lots import VERDICT_COLOURS

_MARGIN = 50
_WIDTH = A4[0] - 2 * _MARGIN - 12
_PLAIN, _BOLD = "DejaVuSans", "DejaVuSans-Bold"
# Every viewer supplies these for Chinese, Japanese and Korean, where this computer has no font to embed.
_VIEWERS_FONTS = {"gb2312": "STSong-Light", "shift_jis": "HeiseiMin-W3", "euc_kr": "HYSMyeongJo-Medium"}


@cache
def _embedded(file: str) -> Any:
    with suppress(Exception):  # ReportLab embeds TrueType outlines only, and fails in many ways on other fonts
        pdfmetrics.registerFont(font := ttfonts.TTFont(Path(file).stem, file))
        return font
    return None


@cache
def _own_fonts() -> list[Any]:
    folder = Path(matplotlib.get_data_path(), "fonts", "ttf")
    return [_embedded(str(folder / f"{name}.ttf")) for name in (_PLAIN, _BOLD)]


@cache
def _font_for(sign: str) -> str | None:
    """None if the document's own font has it."""
    if all(ord(sign) in each.face.charToGlyph for each in _own_fonts()):
        return None
    for file in sorted(font_manager.findSystemFonts()):
        with suppress(OSError, RuntimeError):
            if font_manager.get_font(file).get_char_index(ord(sign)) and (font := _embedded(file)):
                return str(font.fontName)
    name = next((name for code, name in _VIEWERS_FONTS.items() if sign.encode(code, "ignore")), "STSong-Light")
    pdfmetrics.registerFont(cidfonts.UnicodeCIDFont(name))
    return name


def _paragraph(text: str, size: float = 8.5, bold: bool = False, colour: Any = "#1b2430", **style: Any) -> Any:
    plain = "".join(each if each.isprintable() or each == "\n" else " " for each in text)
    runs = (
        (font, escape("".join(signs))) for font, signs in groupby(plain, lambda sign: _font_for(sign.strip() or "a"))
    )
    markup = "".join(f'<font name="{font}">{run}</font>' if font else run for font, run in runs).replace("\n", "<br/>")
    plain_font, bold_font = _own_fonts()
    look = ParagraphStyle(
        "",
        fontName=(bold_font if bold else plain_font).fontName,
        fontSize=size,
        leading=1.35 * size,
        textColor=colour,
        **style,
    )
    return platypus.Paragraph(markup, look)


def _image(png: bytes, most_width: float, most_height: float) -> Any:
    width, height = ImageReader(io.BytesIO(png)).getSize()
    scale = min(most_width / width, most_height / height)
    return platypus.Image(io.BytesIO(png), scale * width, scale * height)


def _table(table: Table) -> Any:
    def cell(text: str, is_name: bool) -> Any:
        colour = VERDICT_COLOURS.get(text, "#55606e" if is_name else "#1b2430")
        return _paragraph(text, 8, text in VERDICT_COLOURS, colour)

    rows = [[_paragraph(each, 8, bold=True) for each in table.head]] * bool(table.head)
    rows += [[cell(text, not at and not table.head) for at, text in enumerate(row)] for row in table.rows]
    rules = [("VALIGN", (0, 0), (-1, -1), "TOP"), ("LINEBELOW", (0, 0), (-1, -1), 0.4, HexColor("#d5dae0"))]
    rules += [("BACKGROUND", (0, 0), (-1, 0), HexColor("#eef1f4"))] * bool(table.head)
    widths = [_WIDTH * each / sum(table.widths) for each in table.widths]
    return platypus.Table(
        rows, widths, style=rules, repeatRows=int(bool(table.head)), splitInRow=1, spaceBefore=4, spaceAfter=8
    )


def _flowables(block: Block) -> list[Any]:
    match block:
        case Heading(text, level, starts_page):
            heading = _paragraph(text, 15 - 2.5 * level, True, INK, spaceBefore=12, spaceAfter=3)
            return [platypus.PageBreak() if starts_page else platypus.CondPageBreak(260 if level == 1 else 80), heading]
        case Banner(text, colour):
            return [
                _paragraph(
                    text, 12, True, white, backColor=HexColor(colour), borderPadding=7, spaceBefore=14, spaceAfter=16
                )
            ]
        case Note(text, is_warning):
            return [
                _paragraph(
                    "Warning: " * is_warning + text, 8, False, "#8a4b00" if is_warning else "#55606e", spaceBefore=4
                )
            ]
        case Picture(png, _, width):
            return [_image(png, width * _WIDTH, 0.7 * A4[1])]
        case Table():
            return [_table(block)] if block.rows else []


def write_pdf(document: Document, path: Path) -> None:
    name, byline = (" ".join(each.split()) for each in (document.title, document.byline))

    def footer(canvas: Any, template: Any) -> None:
        line = _paragraph(f"{name[:80]} · page {template.page}", 7, colour="#55606e")
        line.wrap(_WIDTH, 20)
        line.drawOn(canvas, _MARGIN + 6, _MARGIN / 2)

    title = [_paragraph(name, 18, True, INK), _paragraph(byline, 9, colour="#55606e")]
    logo = _image(document.logo_png, 130, 50) if document.logo_png else ""
    rules = [
        ("VALIGN", (0, 0), (-1, -1), "TOP"),
        ("ALIGN", (1, 0), (1, 0), "RIGHT"),
        ("LEFTPADDING", (0, 0), (-1, -1), 0),
    ]
    story = [platypus.Table([[title, logo]], [_WIDTH - 140, 140], style=rules)]
    story += [each for block in document.blocks for each in _flowables(block)]
    margins = {f"{side}Margin": _MARGIN for side in ("left", "right", "top", "bottom")}
    template = platypus.SimpleDocTemplate(
        str(path), pagesize=A4, title=document.title, author=document.byline, **margins
    )
    template.build(story, onFirstPage=footer, onLaterPages=footer)
