"""The one place that touches sounddevice, and its private hooks."""

import atexit
import gc
import threading
from typing import Any, NamedTuple

from rtfilt.errors import RtfiltError, RunError
from rtfilt.native.state import State

_RATE_REFUSED, _CHANNELS_REFUSED, _PAIR_REFUSED = -9997, -9998, -9993
_CLOSING_S = 2


class Side(NamedTuple):
    device_number: int
    channels: int


def library() -> Any:
    """sounddevice, imported late: offline work must run without PortAudio."""
    try:
        import sounddevice
    except OSError:
        raise RunError(
            "live audio needs the PortAudio library; install it with "
            "`apt install libportaudio2`, `dnf install portaudio` or `brew install portaudio`"
        ) from None
    except Exception as error:  # PortAudioError, whose module has just failed to import
        raise RunError(f"PortAudio cannot start: {error}") from None
    return sounddevice


def rescan() -> bool:
    """Have PortAudio look for devices anew, unless that would close a stream of this process."""
    sounddevice = library()
    streams = (item for item in gc.get_objects() if issubclass(type(item), sounddevice._StreamBase))
    if any(getattr(stream, "_ptr", None) and hasattr(stream, "_latency") for stream in streams):
        return False
    try:
        if sounddevice._initialized:
            sounddevice._terminate()
        sounddevice._initialize()
    except sounddevice.PortAudioError as error:
        raise RunError(f"PortAudio cannot start: {error}") from None
    return True


def plays_at(device_number: int, rate: int) -> bool:
    sounddevice = library()
    try:
        sounddevice.check_output_settings(device_number, channels=1, samplerate=rate)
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
        sounddevice = library()
        sides = [side for side in (capture, playback) if side]
        kind = "duplex" if len(sides) == 2 else "input" if capture else "output"
        device, channels = zip(*sides, strict=True) if len(sides) == 2 else sides[0]
        self._state = state  # must outlive the stream
        self._error = sounddevice.PortAudioError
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
        except self._error as error:
            raise _refusal(error, rate) from None
        # Started now, since no thread can start once Python is exiting.
        self._may_close = threading.Event()
        self._closer = threading.Thread(target=self._close_when_told, daemon=True)
        self._closer.start()

    @property
    def latency_s(self) -> float:
        """As PortAudio reports it, which is not always true."""
        latency = self._stream.latency
        return float(sum(latency) if isinstance(latency, tuple) else latency)

    def start(self) -> None:
        try:
            self._stream.start()
        except self._error as error:
            raise RunError(f"cannot start it: {error.args[0]}") from None

    def close(self) -> None:
        """Release the device. What it has not played yet may be lost."""
        self._may_close.set()
        self._closer.join(_CLOSING_S)
        if self._closer.is_alive():
            # PortAudio waits ten minutes for a JACK server that has died, and again at exit.
            atexit.unregister(library()._exit_handler)

    def _close_when_told(self) -> None:
        self._may_close.wait()
        self._stream.stop()
        self._stream.close()


def _refusal(error: Exception, rate: int) -> RtfiltError:
    code = error.args[1] if len(error.args) > 1 else None
    if code == _RATE_REFUSED:
        return RtfiltError(f"it cannot run at {rate:,} Hz; `rtfilt devices` shows its own rate")
    if code == _CHANNELS_REFUSED:
        return RtfiltError("it cannot open that many channels")
    if code == _PAIR_REFUSED:
        return RtfiltError("they cannot run together; choose two devices of one host API")
    return RunError(f"cannot open it: {str(error.args[0]).rpartition(': ')[2]}")
