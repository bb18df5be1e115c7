"""Optional dependencies."""

from importlib import import_module
from types import ModuleType

from .exceptions import QuasarmixError


class MissingExtraError(QuasarmixError, ImportError):
    """An optional dependency is not installed."""


def import_extra(module: str, *, extra: str, requirement: str) -> ModuleType:
    """Import `module`, or say which command installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs quasarmix's {extra!r} extra ({error}). "
            f'Install it with: pip install "{requirement}"'
        ) from error
