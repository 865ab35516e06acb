"""Puts a live stream together: the two ends, the program between them, and the callback's state."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np

from rtfilt.blocks.keys import Range, read_value
from rtfilt.engine.graph import Graph
from rtfilt.engine.live.devices import Direction, find_devices
from rtfilt.engine.live.patching import (
    Patch,
    Sockets,
    channel_numbers,
    patch_input,
    patch_output,
    sockets_of,
)
from rtfilt.engine.live.portaudio import NativeStream, Side, plays_at
from rtfilt.engine.live.timer import new_timer
from rtfilt.engine.processor import QUIET_S
from rtfilt.errors import RtfiltError, located, quoted
from rtfilt.graph.program import Program
from rtfilt.kernels.callback import Port, Stream, callback
from rtfilt.kernels.executor import play
from rtfilt.kernels.ring import Ring, new_ring
from rtfilt.kernels.stage import NEVER
from rtfilt.limits import MAX_TAIL_S, checked_channels, checked_whole
from rtfilt.native.loader import machine_code
from rtfilt.native.state import allocate

_FADE_S = 0.02
_CHUNK_FRAMES = 512
_MOST_BLOCK_FRAMES = 16_384
_BELIEVABLE_LATENCY_S = 5
_DRAIN_MARGIN_S = 0.1  # a sound server buffers more than PortAudio knows of


class RigRequest(NamedTuple):
    """The arguments of `Live`."""

    input: str | int | os.PathLike[str] | None
    output: str | int | os.PathLike[str] | None
    rate: int | None
    channels: int | None
    in_channels: Sequence[int] | str | None
    out_channels: Sequence[int] | str | None
    block: int | None
    seconds: float | None
    format: str | None


class Rig:
    def __init__(self, graph: Graph, request: RigRequest) -> None:
        from rtfilt.engine.live.files import names_a_file
        from rtfilt.formats.audio_in import AudioReader

        plays_file = names_a_file(request.input, exists_suffices=True)
        records = names_a_file(request.output, exists_suffices=False)
        _check_ends(request, plays_file, records)
        self._block_frames = 0
        if request.block is not None:
            self._block_frames = checked_whole("block", request.block, 1, _MOST_BLOCK_FRAMES)
        self._reader = AudioReader(str(request.input)) if plays_file else None
        try:
            self._assemble(graph, request, records)
        except BaseException:
            if self._reader:
                self._reader.close()
            raise

    def _assemble(self, graph: Graph, request: RigRequest, records: bool) -> None:
        from rtfilt.engine.live.files import Playback, Recording

        wishes: dict[Direction, str | int | None] = {}
        if not self._reader:
            wishes["input"] = request.input  # type: ignore[assignment]
        if not records:
            wishes["output"] = request.output  # type: ignore[assignment]
        found = find_devices(wishes)
        self.device_names = " and ".join(dict.fromkeys(quoted(d.name) for d in found.values()))

        if self._reader:
            source = Sockets(self._reader.name, range(self._reader.channels))
            rate, usual_channels = self._reader.rate, self._reader.channels
            if request.rate is not None:
                rate = request.rate
            elif not plays_at(found["output"].number, rate):
                rate = found["output"].rate
        else:
            source = sockets_of(found["input"], "input")
            rate = (
                found.get("output", found["input"]).rate if request.rate is None else request.rate
            )
            usual_channels = min(2, len(source.in_stream))
        chosen = channel_numbers("in-channels", request.in_channels)
        channels = request.channels
        if channels is None:
            channels = graph.inputs or (len(chosen) if chosen else usual_channels)
        if self._reader and chosen is None and self._reader.channels > checked_channels(channels):
            raise RtfiltError(
                f"{source.name} has {self._reader.channels} channels, but the graph takes "
                f"{channels}; pick them with --in-channels"
            )
        self.plan = graph._plan(rate, channels, None if records else rate)
        self.program = Program(self.plan)
        in_patch = patch_input(source, self.plan.input.channels, chosen)

        self.playback = None
        if self._reader:
            self.playback = Playback(self._reader, in_patch.channel_map, self.plan.input.rate)
        self.recording, out_patch = None, Patch(0, [])
        if records:
            output = self.plan.output
            path = Path(str(request.output))
            self.recording = Recording(path, request.format, output.rate, output.channels)
        else:
            chosen = channel_numbers("out-channels", request.out_channels)
            out_patch = patch_output(sockets_of(found["output"], "output"), self.plan, chosen)
        patches: dict[Direction, Patch] = {"input": in_patch, "output": out_patch}
        self._sides = {d: Side(found[d].number, patches[d].stream_channels) for d in found}
        self._reported_latency_s = 0.0
        self.stream = self._new_stream(in_patch, out_patch, request.seconds)

    def open(self) -> ExitStack:
        """Start the sound. Closing the result stops it, and finishes the files."""
        capture, playback = self._sides.get("input"), self._sides.get("output")
        address = machine_code(callback)
        with ExitStack() as resources:
            if self._reader:
                resources.enter_context(self._reader)
            with located(self.device_names):
                rate = self.plan.input.rate
                native = NativeStream(
                    capture, playback, rate, self._block_frames, address, self.stream
                )
            resources.callback(native.close)
            if self.recording:
                resources.enter_context(self.recording.open())
                resources.callback(self.recording.pump)
            with located(self.device_names):
                native.start()
            self._reported_latency_s = native.latency_s
            return resources.pop_all()

    def pump(self) -> None:
        """Serve the files, and end the stream once an input file has rung out."""
        if self.recording:
            self.recording.pump()
        if self.playback:
            self.playback.pump()
            self.stream.input_ended = self.playback.has_ended
            file_frames = self.playback.ring.frames_written
            if self.playback.has_ended and self.playback.ring.frames_read == file_frames:
                self.program.end_input()
            if self.playback.has_ended and self._has_rung_out(file_frames):
                self.stream.stop_requested = 1

    def has_played_out(self) -> bool:
        """Whether the fade-out has left the device, whose buffer ALSA drops on closing."""
        drain_s = self._device_latency_s() + _DRAIN_MARGIN_S if "output" in self._sides else 0
        return self.stream.frames_out - self.stream.end_frame >= drain_s * self.plan.output.rate

    def latency_s(self) -> float:
        """From input to output: the graph's latency and the device's."""
        return self._device_latency_s() + self.plan.latency_frames / self.plan.output.rate

    def _device_latency_s(self) -> float:
        device_s = self._reported_latency_s
        if not 0 < device_s < _BELIEVABLE_LATENCY_S:  # PortAudio has reported a day for JACK
            period_frames = self.stream.frames_in / max(1, self.stream.callbacks)
            device_s = len(self._sides) * period_frames / self.plan.input.rate
        return device_s

    def _has_rung_out(self, file_frames: int) -> bool:
        output = self.plan.output
        end_s = file_frames / self.plan.input.rate + self.plan.latency_frames / output.rate
        now_s = self.stream.frames_out / output.rate
        quiet_s = now_s - max(end_s, self.stream.last_audible_frame / output.rate)
        return quiet_s > output.memory_s + QUIET_S or now_s > end_s + MAX_TAIL_S

    def _new_stream(self, in_patch: Patch, out_patch: Patch, seconds: float | None) -> Stream:
        plan = self.plan
        with located("seconds"):
            seconds = read_value(Annotated[float, Range(0, 1e9, above=True)] | None, seconds)
        in_ring = self.playback.ring if self.playback else None
        out_ring = self.recording.ring if self.recording else None
        out_frames = _CHUNK_FRAMES * plan.output.rate // plan.input.rate + 1
        stream = Stream(
            play=machine_code(play),
            player=self.program.player,
            input=_port(in_patch, in_ring, _CHUNK_FRAMES * plan.input.channels),
            output=_port(out_patch, out_ring, out_frames * plan.output.channels),
            timer=new_timer(),
            chunk_frames=_CHUNK_FRAMES,
            fade_frames=round(_FADE_S * plan.output.rate),
            fade_start=plan.latency_frames,
            end_frame=NEVER if seconds is None else round(seconds * plan.output.rate),
            input_ended=bool(self.playback and self.playback.has_ended),
        )
        machine_code(callback)
        return stream


def _check_ends(request: RigRequest, plays_file: bool, records: bool) -> None:
    if plays_file and records:
        raise RtfiltError("input and output are both files; use `rtfilt render` for that")
    if records and request.out_channels is not None:
        raise RtfiltError("out-channels picks a device's channels; a recording holds all outputs")
    if not records and request.format is not None:
        raise RtfiltError("format is for a recording, but the output is a device")


def _port(patch: Patch, ring: Ring | None, chunk_samples: int) -> Port:
    return Port(
        device_channels=0 if ring else patch.stream_channels,
        channel_map=np.array(patch.channel_map, np.int64),
        ring=ring or new_ring(1, 1),
        chunk=allocate(chunk_samples),
    )
