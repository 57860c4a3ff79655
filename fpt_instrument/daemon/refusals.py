"""Errors that have an HTTP status of their own."""

from ..errors import FptError, InputError


class NotFoundError(InputError):
    """404."""


class BusyError(FptError):
    """409: not now."""


class QueueFullError(FptError):
    """429."""
