"""Sharing work among threads and helper processes."""

import subprocess
import sys
import threading
import time

import psutil
import pytest

from fpt_instrument import InputError
from fpt_instrument.numerics import parallel
from fpt_instrument.reporting import painters as painting_module
from fpt_instrument.reporting.painters import Painters

from .support import wait_for


def test_results_keep_their_order_and_work_runs_only_a_little_ahead(monkeypatch):
    monkeypatch.setattr(parallel, "core_count", lambda: 4)
    begun = []

    def work(item):
        begun.append(item)
        time.sleep(0.002 * (item % 3))
        return item

    for expected, found in enumerate(parallel.in_order(work, range(30))):
        assert found == expected and max(begun) <= expected + 4
    assert len(begun) == 30


def test_a_job_borrows_only_the_cores_that_are_free_and_gives_them_back():
    cores, together = parallel.Cores(3), threading.Barrier(3, timeout=30)

    def thread_of(_):
        return threading.get_ident()

    with cores.held():
        with pytest.raises(ZeroDivisionError):
            cores.map(lambda item: 1 / item, [1, 0, 1])
        assert sorted(cores.map(lambda _: together.wait(), range(3))) == [0, 1, 2]
        assert cores.map(pow, range(5), [2] * 5) == [0, 1, 4, 9, 16]
        with cores.held(), cores.held():
            assert cores.map(thread_of, range(4)) == [threading.get_ident()] * 4


@pytest.mark.parametrize(("rows", "count"), [(1, 1), (127, 1), (128, 2), (4504, 16)])
def test_strips_hold_each_row_once(monkeypatch, rows, count):
    monkeypatch.setattr(parallel, "core_count", lambda: 16)
    strips = parallel.strips(rows)
    assert len(strips) == count and [row for each in strips for row in range(rows)[each]] == list(range(rows))


@pytest.fixture
def helped(monkeypatch):
    monkeypatch.setattr(painting_module, "core_count", lambda: 1)
    (painters := Painters()).start()
    yield painters
    painters.stop()


def test_a_helper_draws_the_same_picture_and_is_not_missed_if_it_dies(small, helped, monkeypatch):
    expected = Painters().paint("profile", small.result).result()
    with monkeypatch.context() as patch:
        patch.delattr(painting_module, "_paint_here")
        assert helped.paint("profile", small.result).result() == expected
    helped.helpers[0].kill()
    assert helped.paint("profile", small.result).result() == expected


def test_a_picture_that_a_helper_cannot_draw_names_the_cause(helped, tmp_path):
    with pytest.raises(InputError, match="gone.h5"):
        helped.paint("height", tmp_path / "gone.h5").result()


def test_helpers_end_with_a_killed_command():
    code = "from fpt_instrument.reporting.painters import painters; painters().start(); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as command:
        command.stdout.readline()
        helpers = psutil.Process(command.pid).children()
        command.kill()

    def ended(helper):
        try:
            return helper.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert helpers and wait_for(lambda: all(map(ended, helpers)))
