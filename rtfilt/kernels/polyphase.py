"""A rate change whose phases are few enough to be tabulated.

The lanes of a vector are consecutive outputs, and each input is broadcast to them all. So there
is no sum across lanes, and a pair of channels shares each load of the table.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from rtfilt.arrays import Doubles, Ints
from rtfilt.kernels.input_lines import PIECE_FRAMES, InputLines, append, new_lines
from rtfilt.kernels.planar import from_lines
from rtfilt.kernels.stage import Call
from rtfilt.native.primitives import at, fma, inline, load, splat, store
from rtfilt.native.state import State, aligned, allocate

_GROUP = 8
_UNROLL = 4


class PolyphaseState(State):
    up: int
    down: int
    """In one period of the table, `down` inputs give `up` outputs."""
    taps: int
    span: int
    """The inputs that one group of outputs reads."""
    table: Doubles
    lines: InputLines
    result: Doubles
    output: int = 0
    """Of the period."""
    taken: int = 0
    """Inputs since the period began."""


@inline
def _run_group(state: PolyphaseState, table: Doubles, x: Doubles, other: int, y: Doubles) -> None:
    """For the line at `x`, and the one that is `other` further on."""
    a = b = c = d = e = f = g = h = splat(0.0, _GROUP)
    for tap in range(0, state.span, _UNROLL):
        row = load(table, tap * _GROUP, _GROUP)
        a, e = fma(splat(x[tap], _GROUP), row, a), fma(splat(x[other + tap], _GROUP), row, e)
        row = load(table, (tap + 1) * _GROUP, _GROUP)
        b = fma(splat(x[tap + 1], _GROUP), row, b)
        f = fma(splat(x[other + tap + 1], _GROUP), row, f)
        row = load(table, (tap + 2) * _GROUP, _GROUP)
        c = fma(splat(x[tap + 2], _GROUP), row, c)
        g = fma(splat(x[other + tap + 2], _GROUP), row, g)
        row = load(table, (tap + 3) * _GROUP, _GROUP)
        d = fma(splat(x[tap + 3], _GROUP), row, d)
        h = fma(splat(x[other + tap + 3], _GROUP), row, h)
    store(y, 0, (a + b) + (c + d))
    store(y, _GROUP, (e + f) + (g + h))


@cache
def _kernel(has_pairs: bool) -> Callable[[PolyphaseState, Doubles, Doubles, int, int], None]:
    def polyphase(
        state: PolyphaseState, source: Doubles, sink: Doubles, frames_in: int, frames_out: int
    ) -> None:
        lines, up, down = state.lines, state.up, state.down
        width, output, taken, read, made = lines.channels, state.output, state.taken, 0, 0
        while read < frames_in or made < frames_out:
            lane = output % _GROUP
            count = min(_GROUP - lane, up - output, frames_out - made)
            if read < frames_in and (count == 0 or (output + count - 1) * down // up >= taken):
                piece = min(frames_in - read, PIECE_FRAMES)
                append(lines, at(source, read * width), piece)
                read, taken = read + piece, taken + piece
                continue
            first = output - lane
            x = at(lines.samples, lines.end - taken + first * down // up - state.taps + 1)
            for channel in range(0, width, 2):
                other = lines.stride if has_pairs and channel + 1 < width else 0
                table, y = at(state.table, first * state.span), at(state.result, channel * _GROUP)
                _run_group(state, table, at(x, channel * lines.stride), other, y)
            from_lines(at(state.result, lane), _GROUP, at(sink, made * width), width, count, False)
            made, output = made + count, output + count
            if output == up:
                output, taken = 0, taken - down
        state.output, state.taken = output, taken

    return polyphase


def _join(state: PolyphaseState, _source: Doubles, _sink: Doubles, taken: int, made: int) -> None:
    state.output, state.taken = made % state.up, taken - made // state.up * state.down


class Shape(NamedTuple):
    up: int
    down: int
    taps: int
    span: int

    @classmethod
    def of(cls, rate_in: int, rate_out: int, taps: int) -> "Shape":
        common = math.gcd(rate_in, rate_out)
        up, down = rate_out // common, rate_in // common
        periods = _GROUP // math.gcd(up, _GROUP) if up < 8 * _GROUP else 1  # to fill the groups
        span = taps + (_GROUP - 1) * down // up + 1
        return cls(up * periods, down * periods, taps, span + -span % _UNROLL)

    @property
    def table_bytes(self) -> int:
        return 8 * (self.up + _GROUP) * self.span


def polyphase_table(shape: Shape, weights: Callable[[Doubles], Doubles]) -> Doubles:
    """`weights` gives an input's gain, by how many input frames it lies before the output."""
    up, down, taps, span = shape
    outputs: Ints = np.arange(up + -up % _GROUP).reshape(-1, 1, _GROUP)
    inputs = outputs[..., :1] * down // up - taps + 1 + np.arange(span)[:, None]
    ages = (outputs * down - inputs * up) / up
    return aligned(weights(ages) * ((ages >= 0) & (ages < taps)))


def polyphase_call(shape: Shape, table: Doubles, channels: int) -> Call:
    history = shape.span + 2 * (_GROUP * shape.down // shape.up + 2) + PIECE_FRAMES
    state = PolyphaseState(
        **shape._asdict(),
        table=table,
        lines=new_lines(channels, history, shape.span - shape.taps),
        result=allocate((channels + 1) * _GROUP),
    )
    return Call(_kernel(channels > 1), state, opener=_join)
