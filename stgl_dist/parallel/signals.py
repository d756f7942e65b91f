"""Signals that ask a run to stop, and when it may obey them.

One process stops at once. A rank only notes the signal, and the ranks stop together at their next
reduction. While work is being saved, all of them wait until it asks.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from stgl_dist.errors import Interrupted

# Schedulers warn of a time limit with any of these.
_SIGNALS = signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU
RESUMABLE = "finished stages are kept"


@dataclass
class _State(threading.local):
    """Only the main thread gets signals, so a run in another thread never hears one."""

    heard: int = 0
    listening: bool = False
    communicating: bool = False
    saving: bool = False


state = _State()


class Stop(BaseException):
    """Unwinds past any library's ``except Exception``."""


def interrupted(number: int, kept: str = RESUMABLE) -> Interrupted:
    advice = f"; {kept}. Run again with --resume" if kept else ""
    return Interrupted(f"stopped by {signal.Signals(number).name}{advice}")


def _hear(number: int, _: object) -> None:
    state.heard = number
    if not (state.communicating or state.saving):
        raise Stop


@contextmanager
def listening(kept: str = "") -> Iterator[None]:
    """Turn the signals into :class:`Interrupted`, and then give them back to their owners."""
    outermost = not state.listening and threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, _hear) for number in _SIGNALS if outermost}
    state.listening |= outermost
    try:
        yield
    except Stop:
        raise interrupted(state.heard, kept) from None
    finally:
        if outermost:
            state.heard, state.listening = 0, False
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextmanager
def communicating(now: bool = True) -> Iterator[None]:
    """Mark whether other ranks count on this one's next call."""
    before, state.communicating = state.communicating, now
    try:
        yield
    finally:
        state.communicating = before
