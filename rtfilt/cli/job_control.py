"""Lives with a shell that moves the command between foreground and background."""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

from rtfilt.cli.signals import handling_signals


def is_in_background() -> bool:
    """A background job that touches its terminal is stopped, and the sound with it."""
    try:
        return sys.platform != "win32" and os.isatty(0) and os.tcgetpgrp(0) != os.getpgrp()
    except OSError:  # it is not this process's own terminal
        return False


@contextmanager
def in_foreground_only(
    using_terminal: Callable[[], AbstractContextManager[None]],
) -> Iterator[Callable[[], bool]]:
    """Gives a function to call often. It opens or closes the context, and says if it is open."""
    received: list[int] = []
    is_open = False

    def follow() -> bool:
        nonlocal is_open
        numbers = [received.pop() for _ in range(len(received))]
        if numbers or is_in_background():
            stack.close()
            is_open = False
        if signal.SIGTSTP in numbers:
            _suspend()
        if not (is_open or is_in_background()):
            stack.enter_context(using_terminal())
            is_open = True
        return is_open

    with handling_signals(("SIGTSTP", "SIGCONT"), received.append), ExitStack() as stack:
        yield follow


def _suspend() -> None:
    """Unlike SIGSTOP, this does nothing where there is no shell to wake the job again."""
    handler = signal.signal(signal.SIGTSTP, signal.SIG_DFL)
    signal.raise_signal(signal.SIGTSTP)
    signal.signal(signal.SIGTSTP, handler)
