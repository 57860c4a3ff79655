"""The errors that a user is meant to read. Each message names the cause and the next step."""


class FptError(Exception):
    """Something went wrong that was not the input's fault. Commands exit with status 1."""


class InputError(FptError):
    """A file, option or profile cannot be used. Commands exit with status 2."""


class DeviceError(FptError):
    """A device is missing, busy or not answering."""


class TransientError(DeviceError):
    """One frame or command was lost, and trying again may work."""


class PositionLostError(DeviceError):
    """A reset or an alarm has cost the stage its position, and it must be homed."""


class CancelledError(FptError):
    """The job was stopped on request."""
