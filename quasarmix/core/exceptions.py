"""What quasarmix raises and warns."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class QuasarmixError(ValueError):
    """Input or options that quasarmix cannot use. The message names the cause."""


class QuasarmixWarning(UserWarning):
    """Something that does not stop the work but may change how its result should be read."""


class TooLargeError(QuasarmixError):
    """A file too large to read whole; a batch may still read it in pieces."""


class TooFewEpochsError(QuasarmixError):
    """A light curve too short to fit; a batch records it as ``too_few_points``."""


def is_transient(error: BaseException) -> bool:
    """Whether another try may succeed, as after a stale file handle or a full quota.

    Only a refusal of the data is sure to be repeated, and only if the system did not cause it.
    """
    if not isinstance(error, QuasarmixError):
        return True
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, MemoryError) or (isinstance(cause, OSError) and cause.errno):
            return True
        cause = cause.__cause__ or cause.__context__
    return False


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Begin the message of any `QuasarmixError` in this block with the file that it is about."""
    try:
        yield
    except QuasarmixError as error:
        error.args = (f"{source}: {error}",)
        raise


def warn(message: str) -> None:
    """Issue a `QuasarmixWarning`, from the line of the user's code that led to it."""
    level = 1
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("quasarmix."):
        level += 1
        frame = frame.f_back
    warnings.warn(message, QuasarmixWarning, stacklevel=level)
