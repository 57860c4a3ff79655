"""How a long job tells its caller where it is."""

from collections.abc import Callable

# Called with a stage's name, the steps done and the steps in all. It may raise to stop the job.
Progress = Callable[[str, int, int], None]


def silent(stage: str, done: int, total: int) -> None:
    """For a caller that does not want to know."""
