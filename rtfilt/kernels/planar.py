"""Between interleaved frames and a line for each channel, `stride` apart."""

from rtfilt.arrays import Doubles
from rtfilt.native.primitives import at, inline, load, shuffle, store

_RUN, _PAIR_RUN = 8, 16
_LEFT, _RIGHT = tuple(range(0, 2 * _RUN, 2)), tuple(range(1, 2 * _RUN, 2))
_ZIP = tuple(index // 2 + index % 2 * _RUN for index in range(2 * _RUN))


@inline
def to_lines(source: Doubles, width: int, lines: Doubles, stride: int, frames: int) -> None:
    vectored = frames - frames % _RUN if width == 2 else 0
    for frame in range(0, vectored, _RUN):
        both = load(source, 2 * frame, _RUN), load(source, 2 * frame + _RUN, _RUN)
        store(lines, frame, shuffle(both[0], both[1], _LEFT))
        store(lines, stride + frame, shuffle(both[0], both[1], _RIGHT))
    for channel in range(width):
        x, line = at(source, channel), at(lines, channel * stride)
        for frame in range(vectored, frames):
            line[frame] = x[frame * width]


@inline
def from_lines(
    lines: Doubles, stride: int, sink: Doubles, width: int, frames: int, adds: bool
) -> None:
    vectored = frames - frames % _RUN if width == 2 else 0
    for frame in range(0, vectored, _RUN):
        both = shuffle(load(lines, frame, _RUN), load(lines, stride + frame, _RUN), _ZIP)
        store(sink, 2 * frame, both + load(sink, 2 * frame, _PAIR_RUN) if adds else both)
    for channel in range(width):
        y, line = at(sink, channel), at(lines, channel * stride)
        for frame in range(vectored, frames):
            y[frame * width] = line[frame] + y[frame * width] if adds else line[frame]
