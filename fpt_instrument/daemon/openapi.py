"""Writes the API's description without a running daemon: `python -m fpt_instrument.daemon.openapi FILE`."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from ..storage.profile_file import load_profile
from .job_book import JobBook
from .recipe_book import RecipeBook
from .server import create_app
from .shelf import Shelf
from .station import Station


def description() -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        shelf = Shelf(Path(folder))
        station = Station(load_profile(), shelf.root / "calibrated.toml")
        return create_app(JobBook(shelf.root / "jobs"), shelf, RecipeBook(shelf), station, token="").openapi()


if __name__ == "__main__":
    (out := Path(sys.argv[1])).parent.mkdir(exist_ok=True)
    out.write_text(json.dumps(description()), encoding="utf-8")
