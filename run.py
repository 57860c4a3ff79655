"""Set up this checkout and use it, with nothing installed but Python.

python run.py demo     any `fpt` command
python run.py test     the quick tests, or with --all the thorough ones too; further arguments go to pytest
python run.py lint     ruff, mypy, the import layers, and the page's scripts (which needs Node.js)
python run.py docs     writes docs/reference from the code
python run.py bench    the benchmarks; see benchmarks/README.md
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(PROGRAMS / "python")


def install(extra: str) -> None:
    """Again only when pyproject.toml has changed, or the commit, from which the version is taken."""
    stamp = ENVIRONMENT / f"installed-{extra or 'product'}"
    git = shutil.which("git")
    commit = subprocess.run([git, "rev-parse", "HEAD"], cwd=ROOT, capture_output=True).stdout if git else b""
    recipe = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + commit).hexdigest()
    if stamp.is_file() and stamp.read_text() == recipe:
        return
    print("Installing into .venv; this is needed only once for each version.", file=sys.stderr)
    if not (ENVIRONMENT / "pyvenv.cfg").is_file() or not any(PROGRAMS.glob("pip*")):
        venv.create(ENVIRONMENT, with_pip=True)
    wanted = f".[{extra}]" if extra else "."
    if subprocess.call([PYTHON, "-m", "pip", "install", "--quiet", "--editable", wanted], cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed; pip's message is above.")
    stamp.write_text(recipe)


def run(command: list[str], folder: Path | None) -> int:
    with subprocess.Popen(command, cwd=folder) as process:
        while True:
            try:
                return process.wait()
            except KeyboardInterrupt:  # the command got it too, and must be left to switch the LEDs off
                continue


def chosen_tests(arguments: list[str]) -> list[str]:
    if "--all" in arguments:
        return [each for each in arguments if each != "--all"]
    return ["-m", "not thorough", *arguments]


def lint_commands() -> list[list[str]]:
    if not (npm := shutil.which("npm")):
        sys.exit("The page's scripts are checked with npm. Install Node.js 20 or newer.")
    return [
        [PYTHON, "-m", "ruff", "check"],
        [PYTHON, "-m", "ruff", "format", "--check"],
        [PYTHON, "-m", "mypy"],
        [str(PROGRAMS / "lint-imports")],
        [npm, "ci", "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"],
        [PYTHON, "-m", "fpt_instrument.daemon.openapi", "build/openapi.json"],
        [npm, "run", "--silent", "lint"],
    ]


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this runs before anything has checked the version
        sys.exit("fpt-instrument needs Python 3.11 or newer.")
    task, *rest = sys.argv[1:] or ["--help"]
    tasks = {
        "test": ("test", [[PYTHON, "-m", "pytest", "-n", "3", "--dist", "loadfile", *chosen_tests(rest)]]),
        "lint": ("lint", lint_commands() if task == "lint" else []),
        "docs": ("", [[PYTHON, "-m", "docs.reference"]]),
        "bench": ("benchmark", [[PYTHON, "-m", "benchmarks", *rest]]),
    }
    extra, commands = tasks.get(task, ("", [[PYTHON, "-m", "fpt_instrument.cli", task, *rest]]))
    install(extra)
    if task == "test":
        # The two workers fill the cores: BLAS threads would only spin, and freed arrays are cheaper kept than remapped.
        os.environ.update(
            OPENBLAS_NUM_THREADS="1", MALLOC_TRIM_THRESHOLD_="268435456", MALLOC_MMAP_THRESHOLD_="33554432"
        )
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of their many processes would compile the package
    return max(abs(run(command, ROOT if task in tasks else None)) for command in commands)


if __name__ == "__main__":
    sys.exit(main())
