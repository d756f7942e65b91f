"""The errors that users see. Each names its cause and the way out, and has an exit status."""

from importlib import import_module
from typing import Any


class StglError(Exception):
    """Base of every error raised on purpose."""

    exit_status = 1


class InputError(StglError, ValueError):
    """The data or a setting cannot be used."""

    exit_status = 2


class SetupError(StglError, RuntimeError):
    """A library, launcher, scheduler or enough memory is missing."""

    exit_status = 3


class StorageError(StglError, OSError):
    """A file cannot be written, is damaged, is in use, or would be overwritten."""

    exit_status = 4


class ConvergenceError(StglError, RuntimeError):
    """The eigen-solve did not reach its tolerance."""

    exit_status = 5


class Interrupted(StglError):
    """A signal stopped the run after it saved its state; resume it."""

    exit_status = 75  # EX_TEMPFAIL


class StglWarning(UserWarning):
    """The run went on, but its result may not be what was meant."""


def require(module: str, extra: str) -> Any:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise SetupError(
            f"this needs {module}, which did not import ({error}); "
            f'in the stgl_dist checkout, run: pip install ".[{extra}]"'
        ) from error
