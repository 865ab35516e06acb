"""The function that PortAudio calls: fetch the input, play the program, fade, deliver."""

import sys

from rtfilt.arrays import Doubles, Floats, Ints
from rtfilt.kernels.executor import Player
from rtfilt.kernels.fade import fade_gain
from rtfilt.kernels.ring import Ring, ring_read, ring_write
from rtfilt.native.primitives import call, inline
from rtfilt.native.state import Shared, State

AUDIBLE = 1e-6  # -120 dBFS

_CONTINUE = 0
_XRUN_FLAGS = 0b1111  # input and output, underflow and overflow
_IS_WINDOWS = sys.platform == "win32"


class Timer(State):
    function: int
    """clock_gettime, or QueryPerformanceCounter on Windows."""
    clock_id: int
    seconds_per_tick: float
    reading: Ints


class Port(State):
    """One side of the stream: a device, or a ring that a Python thread fills or empties."""

    device_channels: int
    """0 if the ring is used."""
    channel_map: Ints
    """Input: each graph channel's device channel. Output: the reverse, with -1 for silence."""
    ring: Ring
    chunk: Doubles


class Stream(State):
    play: int
    player: Player
    input: Port
    output: Port
    timer: Timer
    chunk_frames: int
    fade_frames: int
    fade_start: int
    end_frame: int
    """The output frame at which the fade-out ends."""
    stop_requested: Shared = 0
    input_ended: Shared = 0
    frames_in: Shared = 0
    frames_out: Shared = 0
    last_audible_frame: Shared = 0
    callbacks: Shared = 0
    xruns: Shared = 0
    clipped: Shared = 0
    lost_frames: Shared = 0
    load_max: float = 0


@inline
def _now_s(timer: Timer) -> float:
    if _IS_WINDOWS:
        call(timer.function, (timer.reading,))
        return timer.reading[0] * timer.seconds_per_tick  # type: ignore[no-any-return]
    call(timer.function, (timer.clock_id, timer.reading))
    return timer.reading[0] + timer.reading[1] * timer.seconds_per_tick  # type: ignore[no-any-return]


@inline
def _fetch(stream: Stream, device: Floats, first_frame: int, frames: int) -> None:
    port, width = stream.input, stream.player.channels_in
    if port.device_channels:
        # Faded here too, or its abrupt start would click when it comes out of a delay.
        frames_in = stream.frames_in
        for frame in range(frames):
            gain = fade_gain(frames_in + frame, stream.fade_frames)
            start = (first_frame + frame) * port.device_channels
            for channel in range(width):
                port.chunk[frame * width + channel] = (
                    gain * device[start + port.channel_map[channel]]
                )
    else:
        has_ended = stream.input_ended
        fetched = ring_read(port.ring, port.chunk, frames)
        for index in range(fetched * width, frames * width):
            port.chunk[index] = 0
        if fetched < frames and not has_ended:
            stream.xruns += 1


@inline
def _shape(stream: Stream, frames: int) -> None:
    chunk, width, first = stream.output.chunk, stream.player.channels_out, stream.frames_out
    last_audible = stream.last_audible_frame
    for frame in range(frames):
        gain = fade_gain(first + frame - stream.fade_start, stream.fade_frames)
        gain *= fade_gain(stream.end_frame - 1 - first - frame, stream.fade_frames)
        for index in range(frame * width, (frame + 1) * width):
            chunk[index] *= gain
            if abs(chunk[index]) >= AUDIBLE:
                last_audible = first + frame
    stream.last_audible_frame = last_audible


@inline
def _deliver(stream: Stream, device: Floats, first_frame: int, frames: int) -> None:
    port, width = stream.output, stream.player.channels_out
    if not port.device_channels:
        wanted = max(0, min(frames, stream.end_frame - stream.frames_out))
        stream.lost_frames += wanted - ring_write(port.ring, port.chunk, wanted)
        return
    clipped = 0
    for index in range(frames * width):
        clipped += abs(port.chunk[index]) > 1
    stream.clipped += clipped
    for frame in range(frames):
        start = (first_frame + frame) * port.device_channels
        for channel in range(port.device_channels):
            source = port.channel_map[channel]
            sample = port.chunk[frame * width + source] if source >= 0 else 0.0
            device[start + channel] = min(max(sample, -1.0), 1.0)


def callback(
    device_in: Floats, device_out: Floats, frames: int, _times: int, flags: int, stream: Stream
) -> int:
    began_s = _now_s(stream.timer)
    frames &= 0xFFFF_FFFF  # an unsigned long, which has 32 bits on Windows
    if flags & _XRUN_FLAGS:
        stream.xruns += 1
    if stream.stop_requested:
        stream.end_frame = min(stream.end_frame, stream.frames_out + stream.fade_frames)
    done = 0
    while done < frames:
        chunk = min(frames - done, stream.chunk_frames)
        _fetch(stream, device_in, done, chunk)
        made = call(stream.play, (stream.player, stream.input.chunk, stream.output.chunk, chunk, 8))
        _shape(stream, made)
        _deliver(stream, device_out, done, made)
        stream.frames_in += chunk
        stream.frames_out += made
        done += chunk
    if frames:
        load = (_now_s(stream.timer) - began_s) * stream.player.rate_in / frames
        stream.load_max = max(stream.load_max, load)
    stream.callbacks += 1
    return _CONTINUE
