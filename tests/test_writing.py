"""No file is lost, half written or damaged without a word."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import h5py
import numpy as np
import pytest

from fpt_instrument import FptError, InputError, export, read_map
from fpt_instrument.reporting.document import Document, Table
from fpt_instrument.reporting.pdf import write_pdf
from fpt_instrument.storage.files import replacing, require_new
from fpt_instrument.storage.result import Result

from .maps import damage, draw, write_result
from .support import FPT, tool


@pytest.mark.parametrize("force", [False, True])
def test_of_two_that_write_one_new_file_one_is_told_and_keeps_its_own(tmp_path, force):
    both = Barrier(2)

    def write(text):
        require_new(tmp_path / "map.csv", force)
        both.wait()
        with replacing(tmp_path / "map.csv") as partial:
            partial.write_text(text)
            both.wait()

    with ThreadPoolExecutor(2) as pool:
        errors = [each.exception() for each in [pool.submit(write, text) for text in "ab"]]
    texts = {each.name: each.read_text() for each in tmp_path.iterdir()}
    if force:
        assert errors == [None, None] and len(texts) == 1
    else:
        (error,) = filter(None, errors)
        assert isinstance(error, FptError) and texts.pop("map.csv") == "ab"[errors.index(None)]
        ((spare, text),) = texts.items()
        assert spare in str(error) and text == "ab"[errors.index(error)]


def test_a_new_file_that_another_thread_began_can_be_written_again(tmp_path):
    def write(text):
        with replacing(tmp_path / "ledger.json") as partial:
            partial.write_text(text)

    require_new(tmp_path / "ledger.json", False)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(write, "first").result()
    write("second")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["second"]


@pytest.mark.parametrize("name", ["height_nm", "doubt"])
def test_damage_inside_an_image_is_refused(tmp_path, name):
    path = damage(write_result(tmp_path / "chip.h5", draw()), name)
    with Result(path) as result:
        readers = result.require_sound, lambda: result.overview(name, 100), lambda: export(path, tmp_path / "a.tif")
        for read in (*readers, lambda: read_map(path)):
            with pytest.raises(InputError, match=r"chip\.h5 is truncated or damaged"):
                read()


def test_an_exported_result_has_checksums_on_every_image(tmp_path):
    export(write_result(tmp_path / "chip.h5", height := draw()[:3, :7]), tmp_path / "copy.h5")
    with h5py.File(tmp_path / "copy.h5") as file:
        assert all(file[name].fletcher32 for name in ("height_nm", "reliable", "doubt", "amplitude"))
        assert np.array_equal(file["height_nm"], height.astype(np.float32))


@pytest.mark.thorough
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size to stand for a full disk.")
@pytest.mark.parametrize("room", [3000, 300_000])
def test_a_failed_write_of_hdf5_names_the_file_and_the_cause(tmp_path, room):
    import resource

    done = subprocess.run(
        [*FPT, "export", write_result(tmp_path / "chip.h5", draw()), "--out", tmp_path / "copy.h5"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
    )
    advice = "file too large. Free some space, or write to another disk."
    assert (done.returncode, done.stderr) == (1, f"Error: Cannot write {tmp_path / 'copy.h5'}: {advice}\n")
    assert [each.name for each in tmp_path.iterdir()] == ["chip.h5"]


@pytest.mark.parametrize("head", [(), ("Name", "Notes")])
@pytest.mark.parametrize("notes", ["word " * 1990, "word\n" * 200, "W" * 3000], ids=["words", "lines", "unbroken"])
def test_long_notes_are_whole_in_a_pdf(tmp_path, notes, head):
    table = Table([["Sample", "chip"], ["Notes", f"{notes} last"], ["Operator", "Ann"]], (3, 1), head)
    write_pdf(Document("a\n" * 100, "", None, [table]), tmp_path / "report.pdf")
    text = subprocess.check_output([tool("pdftotext"), tmp_path / "report.pdf", "-"], encoding="utf-8")
    assert [text.count(each) for each in ("word", "W", "last", "Ann")] == [notes.count("word"), notes.count("W"), 1, 1]
