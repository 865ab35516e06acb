"""Standard input, read without ever waiting for it."""

import codecs
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rtfilt.cli.job_control import is_in_background

_BACKGROUND_POLL_S = 0.1


class Keyboard:
    def __init__(self) -> None:
        self._texts: queue.Queue[str] = queue.Queue(maxsize=16)
        threading.Thread(target=self._read, daemon=True).start()

    def typed(self) -> str:
        """All that has come since the last call."""
        return "".join(self._texts.get() for _ in range(self._texts.qsize()))

    def _read(self) -> None:
        decoder = codecs.getincrementaldecoder("utf-8-sig")(errors="replace")
        if sys.platform != "win32":  # so that a read in the background fails, and stops nothing
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTTIN})
        while data := _next_bytes():
            self._texts.put(decoder.decode(data))
        self._texts.put("\n")  # a last line may lack one


def _next_bytes() -> bytes:
    """Empty at the end. In the background, it waits for the foreground."""
    while True:
        try:
            return os.read(0, 4096)
        except OSError:
            if not os.isatty(0):
                return b""
        time.sleep(_BACKGROUND_POLL_S)


@contextmanager
def key_by_key() -> Iterator[None]:
    """The terminal hands over each key at once, and shows none."""
    if sys.platform == "win32":
        raise NotImplementedError
    import termios
    import tty

    earlier = termios.tcgetattr(0)
    tty.setcbreak(0)
    try:
        yield
    finally:
        with suppress(termios.error):  # after a hang-up, there is no terminal
            if not is_in_background():
                termios.tcsetattr(0, termios.TCSANOW, earlier)
