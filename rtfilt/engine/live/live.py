"""The life cycle of a live stream."""

import atexit
import os
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from types import TracebackType
from typing import Self

from rtfilt.engine.graph import GraphLike, load
from rtfilt.engine.live.rig import Rig, RigRequest
from rtfilt.errors import RtfiltError, RunError, warn

_PUMP_PERIOD_S = 0.02
_STALL_S = 1.5
_WAKING_S = 5  # an idle PulseAudio sink takes the first frames, and then sleeps for up to 2 s


@dataclass(frozen=True, kw_only=True)
class LiveStats:
    frames: int
    """Input frames so far."""
    xruns: int
    """How often the device, or the input file, was not served in time."""
    clipped: int
    """Output samples that went past full scale."""
    load_max: float
    """The longest callback, as a share of the time that it had. At 1 the sound breaks up."""
    latency_ms: float
    invalid_samples: int
    """NaN or infinite samples that became silence."""
    lost_frames: int
    """Frames missing from the recording because the disk was too slow."""


class Live:
    """Plays a graph between two devices, from a file to a device, or from a device to a file.

    `input` and `output` are a device's number, part of its name, None for the default device,
    or an audio file. `channels` is the graph's input width; `in_channels` and `out_channels`
    pick the device's, counted from 1. `block` is the frames in a callback. `seconds` ends the
    stream by itself. `format` is a recording's sample format.

    All is checked and compiled here; the sound runs inside `with`, or from `start` to `stop`.
    """

    def __init__(
        self,
        graph: GraphLike,
        input: str | int | os.PathLike[str] | None = None,
        output: str | int | os.PathLike[str] | None = None,
        rate: int | None = None,
        channels: int | None = None,
        *,
        in_channels: Sequence[int] | str | None = None,
        out_channels: Sequence[int] | str | None = None,
        block: int | None = None,
        seconds: float | None = None,
        format: str | None = None,
    ) -> None:
        request = RigRequest(
            input, output, rate, channels, in_channels, out_channels, block, seconds, format
        )
        self._rig = Rig(load(graph), request)
        self._thread: threading.Thread | None = None
        self._finished = threading.Event()
        self._failure: BaseException | None = None
        self._has_warned = False

    @property
    def rate(self) -> int:
        return self._rig.plan.input.rate

    @property
    def channels(self) -> int:
        return self._rig.plan.input.channels

    @property
    def out_channels(self) -> int:
        return self._rig.plan.output.channels

    @property
    def running(self) -> bool:
        return self._thread is not None and not self._finished.is_set()

    def start(self) -> None:
        """Open the devices and fade in."""
        if self._thread is not None:
            raise RtfiltError("a Live runs once; make a new one")
        resources = self._rig.open()
        self._thread = threading.Thread(target=self._serve, args=[resources], daemon=True)
        self._thread.start()
        atexit.register(self.stop)

    def wait(self, timeout: float | None = None) -> bool:
        """Wait for the input file or `seconds` to end; False if `timeout` seconds passed first.

        Raises `RunError` if the stream failed.
        """
        if self._thread is None:
            raise RtfiltError("the stream has not been started")
        has_finished = self._finished.wait(timeout)
        if has_finished and self._failure:
            raise self._failure
        return has_finished

    def stop(self) -> None:
        """Fade out, and close the devices and files. Raises `RunError` if the stream failed."""
        if self._thread is not None:
            atexit.unregister(self.stop)
            self._rig.stream.stop_requested = 1
            self.wait()
            self._warn_of_clipping()

    def stats(self) -> LiveStats:
        rig, stream = self._rig, self._rig.stream
        writer = rig.recording.writer if rig.recording else None
        return LiveStats(
            frames=min(stream.frames_in, stream.end_frame * self.rate // rig.plan.output.rate),
            xruns=stream.xruns,
            clipped=(writer.clipped if writer else stream.clipped) + rig.program.clipped_samples(),
            load_max=stream.load_max,
            latency_ms=1000 * rig.latency_s(),
            invalid_samples=stream.player.invalid_samples,
            lost_frames=stream.lost_frames,
        )

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        try:
            self.stop()
        except RtfiltError:
            if error is None:
                raise

    def _warn_of_clipping(self) -> None:
        writer = self._rig.recording.writer if self._rig.recording else None
        if writer and not self._has_warned and (message := writer.clipping_warning()):
            self._has_warned = True
            warn(message)

    def _serve(self, resources: ExitStack) -> None:
        """Moves the files' frames and watches the stream, until it has faded out."""
        stream = self._rig.stream
        try:
            with resources:
                # Counted in naps, not by the clock, which also runs while the process is suspended.
                callbacks, unheard_s = 0, 0.0
                while not self._rig.has_played_out():
                    time.sleep(_PUMP_PERIOD_S)
                    self._rig.pump()
                    unheard_s += _PUMP_PERIOD_S
                    if stream.callbacks != callbacks:
                        callbacks, unheard_s = stream.callbacks, 0.0
                    elif unheard_s > (_STALL_S if stream.frames_in > self.rate else _WAKING_S):
                        raise RunError(f"{self._rig.device_names} stopped delivering audio")
        except BaseException as error:  # raised again in the user's thread
            self._failure = error
        finally:
            self._finished.set()
