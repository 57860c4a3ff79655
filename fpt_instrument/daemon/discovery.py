"""How clients on this machine find the daemon and its token."""

import os
import secrets
from pathlib import Path

from filelock import FileLock, Timeout
from platformdirs import user_state_path

from ..errors import InputError


def state_folder() -> Path:
    """FPT_STATE_DIR moves it. On Windows it lies in the user's profile, which others cannot read."""
    return Path(os.environ.get("FPT_STATE_DIR") or user_state_path("fpt-instrument", appauthor=False))


def _write_private(name: str, text: str) -> None:
    state_folder().mkdir(0o700, parents=True, exist_ok=True)
    partial = state_folder() / f".{name}.{secrets.token_hex(4)}"
    with open(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w", encoding="ascii") as file:
        file.write(text)
    partial.replace(state_folder() / name)


def known_token() -> str | None:
    path = state_folder() / "token"
    token = os.environ.get("FPT_TOKEN") or (path.read_text("ascii", "replace").strip() if path.is_file() else None)
    if token and not all("!" <= each <= "~" for each in token):
        raise InputError("The token may hold only printable ASCII characters, and no spaces. Check FPT_TOKEN.")
    return token


def daemon_token() -> str:
    """FPT_TOKEN, or else the one in the state folder, which is made on first use."""
    if os.environ.get("FPT_TOKEN"):
        return known_token() or ""
    token = known_token() or secrets.token_urlsafe(32)
    _write_private("token", token)
    return token


def _presence() -> FileLock:
    return FileLock(state_folder() / "daemon.lock", timeout=0)


def announce(url: str) -> FileLock | None:
    """Hold the returned lock while serving. If another daemon is announced already, it stays so."""
    state_folder().mkdir(0o700, parents=True, exist_ok=True)
    lock = _presence()
    try:
        lock.acquire(timeout=0.5)
    except Timeout:
        return None
    _write_private("daemon.url", url)
    return lock


def running_daemon() -> str | None:
    """The lock dies with its daemon, so the token is never sent to whatever took a dead one's port."""
    address = state_folder() / "daemon.url"
    if not address.is_file():
        return None
    try:
        with _presence():
            return None
    except Timeout:
        return address.read_text("ascii")
