"""Handles signals for the length of a command."""

import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager


@contextmanager
def handling_signals(names: Sequence[str], action: Callable[[int], None]) -> Iterator[None]:
    """A hang-up or a Ctrl-Z that is ignored, as under nohup, stays so. Windows has neither."""
    earlier = {
        number: signal.signal(number, lambda number, _: action(number))
        for name in names
        if (number := getattr(signal, name, None))
        and (name not in ("SIGHUP", "SIGTSTP") or signal.getsignal(number) != signal.SIG_IGN)
    }
    try:
        yield
    finally:
        for number, earlier_action in earlier.items():
            signal.signal(number, earlier_action)
