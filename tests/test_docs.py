"""The manual against the code."""

import pkgutil
import re
import tomllib
from pathlib import Path

import pytest

from docs.reference import pages
from fpt_instrument import Profile

ROOT = Path(__file__).parents[1]
PAGES = sorted([ROOT / "README.md", *ROOT.glob("[bcf]*/README.md"), *(ROOT / "docs").rglob("*.md")])


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}


def test_the_reference_is_what_the_code_gives():
    for name, text in pages().items():
        stored = text_of(f"docs/reference/{name}")
        if name == "commands.md":  # Typer's releases word the types differently
            stored, text = (re.sub(r"(?m)^(\* `[^ `]+)[^`]*`|^\$ .*| +\[.*\]$", r"\1", each) for each in (stored, text))
        assert stored == text, f"{name} is out of date: run `python run.py docs`."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)#" ]*)#?([^)" ]*)[)"]', text_of(page)):
        found = page.parent / target if target else page
        assert found.exists() and (not anchor or anchor in anchors_of(found)), (target, anchor)


def test_the_contents_list_every_page():
    listed = {(ROOT / "docs" / each).resolve() for each in re.findall(r"\]\((.*?)\)", text_of("docs/README.md"))}
    assert set((ROOT / "docs").rglob("*.md")) - listed == {ROOT / "docs" / "README.md"}


def test_the_functions_that_the_method_names_exist():
    names = re.findall(r"`([a-z]+\.[a-z_]+\.[\w.]+)`", text_of("docs/explanation/method.md"))
    assert len(names) > 12 and all(pkgutil.resolve_name(f"fpt_instrument.{name}") is not None for name in names)


def test_the_summarys_keys_are_listed(small):
    assert [key for key in small.summary if f"`{key}`" not in text_of("docs/formats.md")] == []


def test_the_guides_profile_is_valid():
    example = re.search(r"```toml\n(.*?)```", text_of("docs/guides/profile.md"), re.DOTALL)[1]
    assert len(Profile.model_validate(tomllib.loads(example)).leds.nominal_na) == 25
