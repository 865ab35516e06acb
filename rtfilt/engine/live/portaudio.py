"""The one place that touches sounddevice, and its private hooks."""

import atexit
import ctypes
import gc
import importlib.util
import os
import re
import shutil
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from rtfilt.errors import RtfiltError, RunError
from rtfilt.native.state import State

_RATE_REFUSED, _CHANNELS_REFUSED, _PAIR_REFUSED = -9997, -9998, -9993
_STARTING_S, _CLOSING_S, _CLOSING_LOST_S = 15, 2, 0.25

_abandoned: list[tuple[Any, "NativeStream"]] = []
"""Streams that could not be closed, each with its copy of sounddevice. They may yet call back."""
_copies: list[Any] = []


class Side(NamedTuple):
    device_number: int
    channels: int


def library() -> Any:
    """sounddevice, imported late: offline work must run without PortAudio."""
    try:
        sounddevice = _imported()
    except RunError:
        raise
    except OSError:
        raise RunError(
            "live audio needs the PortAudio library; install it with "
            "`apt install libportaudio2`, `dnf install portaudio` or `brew install portaudio`"
        ) from None
    except Exception as error:  # PortAudioError, whose module has just failed to import
        raise RunError(f"PortAudio cannot start: {error}") from None
    latest = _copies[-1] if _copies else sounddevice
    if any(module is latest for module, _ in _abandoned):
        latest = _fresh_copy(sounddevice)
        _copies.append(latest)
        _restart(latest)
    return latest


@cache
def _imported() -> Any:
    """Importing starts PortAudio, which waits for ever on a frozen server, deaf to Ctrl-C."""
    outcome: Future[Any] = Future()

    def load() -> None:
        try:
            outcome.set_result(importlib.import_module("sounddevice"))
        except Exception as error:
            outcome.set_exception(error)

    errors = os.dup(2)  # sounddevice points it at nothing meanwhile
    try:
        threading.Thread(target=load, daemon=True).start()
        return outcome.result(_STARTING_S)
    except TimeoutError:
        raise RunError("the sound server does not answer; restart it") from None
    finally:
        os.dup2(errors, 2)
        os.close(errors)


def _fresh_copy(sounddevice: Any) -> Any:
    """Another sounddevice, on another copy of PortAudio.

    One that holds a dead stream can never look for devices again: it would first wait ten
    minutes for that stream's JACK server.
    """
    module: Any = importlib.util.module_from_spec(sounddevice.__spec__)
    sounddevice.__spec__.loader.exec_module(module)
    try:
        source, copy = _library_and_copy(Path(sounddevice._libname))
        shutil.copyfile(source, copy)
        module._lib, module._initialized = module._ffi.dlopen(str(copy)), 0
    except OSError as error:
        raise RunError(f"PortAudio cannot start again: {error}") from None
    return module


def _library_and_copy(name: Path) -> tuple[Path, Path]:
    if not hasattr(os, "memfd_create"):
        return name, Path(tempfile.mkdtemp(prefix="rtfilt-"), name.name)
    # Linux names a library without its folder, and may have no folder to write to.
    mapped = re.search(r"/\S*/libportaudio\S*", Path("/proc/self/maps").read_text())
    return Path(mapped[0]) if mapped else name, Path(f"/proc/self/fd/{os.memfd_create('audio')}")


def rescan() -> bool:
    """Have PortAudio look for devices anew, unless that would close a stream of this process."""
    sounddevice = library()
    streams = (item for item in gc.get_objects() if issubclass(type(item), sounddevice._StreamBase))
    if any(getattr(stream, "_ptr", None) and hasattr(stream, "_latency") for stream in streams):
        return False
    _restart(sounddevice)
    return True


def _restart(sounddevice: Any) -> None:
    try:
        if sounddevice._initialized:
            sounddevice._terminate()
        sounddevice._initialize()
    except sounddevice.PortAudioError as error:
        raise RunError(f"PortAudio cannot start: {error}") from None


def runs_at(device_number: int, direction: str, rate: int) -> bool:
    sounddevice = library()
    try:
        check = getattr(sounddevice, f"check_{direction}_settings")
        check(device_number, channels=1, samplerate=rate)
    except sounddevice.PortAudioError as error:
        return _RATE_REFUSED not in error.args  # opening it will name any other trouble
    return True


class NativeStream:
    """A float32 stream whose callback is machine code, so that it never waits for the GIL."""

    def __init__(
        self,
        capture: Side | None,
        playback: Side | None,
        rate: int,
        block_frames: int,
        callback_address: int,
        state: State,
    ) -> None:
        sounddevice = self._sounddevice = library()
        sides = [side for side in (capture, playback) if side]
        kind = "duplex" if len(sides) == 2 else "input" if capture else "output"
        device, channels = zip(*sides, strict=True) if len(sides) == 2 else sides[0]
        self._state = state  # must outlive the stream
        try:
            self._stream = sounddevice._StreamBase(
                kind,
                samplerate=rate,
                blocksize=block_frames,
                device=device,
                channels=channels,
                dtype="float32",
                latency=2 * block_frames / rate if block_frames else "high",
                dither_off=True,
                callback=sounddevice._ffi.cast("void *", callback_address),
                userdata=sounddevice._ffi.cast("void *", state.address),
            )
        except sounddevice.PortAudioError as error:
            raise _refusal(error, rate) from None
        latency = self._stream.latency
        self.latency_s = float(sum(latency) if isinstance(latency, tuple) else latency)
        """As PortAudio reports it, which is not always true."""
        # Started now, since no thread can start once Python is exiting.
        self._may_close, self._is_given_up = threading.Event(), False
        self._last_step: Callable[[], None] | None = None
        self._closer = threading.Thread(target=self._close_when_told, daemon=True)
        self._closer.start()

    @property
    def is_active(self) -> bool:
        try:
            return bool(self._stream.active)
        except self._sounddevice.PortAudioError:
            return False

    def start(self) -> None:
        try:
            self._stream.start()
        except self._sounddevice.PortAudioError as error:
            raise RunError(f"cannot start it: {error.args[0]}") from None

    def close(self, is_lost: bool, then: Callable[[], None] | None) -> None:
        """Release the device, without ever waiting long. What it has not played may be lost."""
        self._last_step = then
        self._may_close.set()
        self._closer.join(_CLOSING_LOST_S if is_lost else _CLOSING_S)
        if self._closer.is_alive():
            self.abandon()

    def abandon(self) -> None:
        """Leave the stream open for good, and never touch it again, not even at exit."""
        self._is_given_up = True
        self._may_close.set()
        _abandoned.append((self._sounddevice, self))
        atexit.unregister(self._sounddevice._exit_handler)
        # Python must not unload the library, or free the state, under a thread that wakes up.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object((self, self._sounddevice._lib)))

    def _close_when_told(self) -> None:
        self._may_close.wait()
        for step in (self._stream.stop, self._stream.close, self._last_step):
            if step and not self._is_given_up:
                step()


def _refusal(error: Exception, rate: int) -> RtfiltError:
    code = error.args[1] if len(error.args) > 1 else None
    if code == _RATE_REFUSED:
        return RtfiltError(f"it cannot run at {rate:,} Hz; `rtfilt devices` shows its own rate")
    if code == _CHANNELS_REFUSED:
        return RtfiltError("it cannot open that many channels")
    if code == _PAIR_REFUSED:
        return RtfiltError("they cannot run together; choose two devices of one host API")
    return RunError(f"cannot open it: {str(error.args[0]).rpartition(': ')[2]}")
