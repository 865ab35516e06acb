"""Standard input, read without ever waiting for it."""

import codecs
import os
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress


def is_in_background() -> bool:
    """A background job that touches its terminal is stopped, and the sound with it."""
    try:
        return sys.platform != "win32" and os.isatty(0) and os.tcgetpgrp(0) != os.getpgrp()
    except OSError:  # it is not this process's own terminal
        return False


class Keyboard:
    def __init__(self) -> None:
        self._texts: queue.Queue[str] = queue.Queue(maxsize=16)
        threading.Thread(target=self._read, daemon=True).start()

    def typed(self) -> str:
        """All that has come since the last call."""
        return "".join(self._texts.get() for _ in range(self._texts.qsize()))

    def _read(self) -> None:
        decoder = codecs.getincrementaldecoder("utf-8-sig")(errors="replace")
        with suppress(OSError):
            while not is_in_background() and (data := os.read(0, 4096)):
                self._texts.put(decoder.decode(data))
        self._texts.put("\n")  # a last line may lack one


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
            termios.tcsetattr(0, termios.TCSANOW, earlier)
