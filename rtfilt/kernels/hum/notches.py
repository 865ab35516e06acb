"""Notches whose frequency can move while they play.

Each line is a turning phasor. Their sum is taken from the input, and what is left corrects them
all. A new frequency only changes how fast they turn, so it makes no step in the output.
"""

import math

import numpy as np

from rtfilt.arrays import Complexes, Doubles
from rtfilt.kernels.hum.lanes import LINES, first, total
from rtfilt.native.primitives import at, copy, fma, inline, load, splat, store
from rtfilt.native.state import State, allocate

_FADE_S = 0.1
_OVERFLOW = 1e30


class Notches(State):
    channels: int
    groups: int
    """Of LINES notches each."""
    radians_per_hz: float
    gain: float
    fade_frames: int
    turns: Doubles
    """For each group: the cosines, then the sines. Spare lanes hold zeros, and stay silent."""
    phasors: Doubles
    """For each channel: each group's real and imaginary parts, then the sum of the real ones."""
    total_gain: float = 0.0
    share: float = 1.0
    depth: int = 0
    """From 0, unheard, to `fade_frames`."""


def _gain(width_hz: float, rate: int) -> float:
    return 2 * math.tan(math.pi * width_hz / rate)


def new_notches(count: int, width_hz: float, rate: int, channels: int) -> Notches:
    groups = -(-count // LINES)
    return Notches(
        channels=channels,
        groups=groups,
        radians_per_hz=math.tau / rate,
        gain=_gain(width_hz, rate),
        fade_frames=round(_FADE_S * rate),
        turns=allocate(groups * 2 * LINES),
        phasors=allocate(channels * (2 * groups + 1) * LINES),
    )


def notches_response(
    freq_hz: float, count: int, width_hz: float, rate: int, cycles: Doubles
) -> Complexes:
    loop = np.zeros(len(cycles))
    for line in np.arange(1, count + 1) * freq_hz / rate:
        apart = 2 * np.sin(np.pi * (line + cycles)) * np.sin(np.pi * (line - cycles))
        loop += np.sin(2 * np.pi * cycles) / np.where(apart == 0, 1e-100, apart)
    return np.asarray(1 / (1 + 0.5j * _gain(width_hz, rate) * loop))


@inline
def tune(notches: Notches, freq_hz: float, count: int) -> None:
    radians = notches.radians_per_hz * freq_hz
    step_cos, step_sin, cos, sin = math.cos(radians), math.sin(radians), 1.0, 0.0
    notches.total_gain = 0.0
    for line in range(notches.groups * LINES):
        cos, sin = cos * step_cos - sin * step_sin, sin * step_cos + cos * step_sin
        turn = at(notches.turns, line // LINES * 2 * LINES + line % LINES)
        turn[0], turn[LINES] = (cos, sin) if line < count else (0.0, 0.0)
        notches.total_gain += notches.gain * turn[0]
    notches.share = 1 / (1 + count * notches.gain / 2)
    for index in range(notches.channels * (2 * notches.groups + 1) * LINES):
        if notches.depth == 0 or not abs(notches.phasors[index]) < _OVERFLOW:
            notches.phasors[index] = 0.0


@inline
def remove(notches: Notches, source: Doubles, sink: Doubles, frames: int, is_wanted: bool) -> None:
    """Filter some frames, while fading in or out."""
    width, size, turns = notches.channels, notches.groups * 2 * LINES, notches.turns
    depth, full, all_phasors = notches.depth, notches.fade_frames, notches.phasors
    share, gain, frame = splat(notches.share, LINES), splat(notches.gain, LINES), 0
    total_gain = splat(notches.total_gain, LINES)
    while frame < frames and (is_wanted or depth > 0):
        depth = min(depth + 1, full) if is_wanted else depth - 1
        ramp = depth / full
        wet = splat(ramp * ramp * (3 - 2 * ramp), 1)
        for channel in range(width):
            phasors, index = at(all_phasors, channel * (size + LINES)), frame * width + channel
            dry = splat(source[index], LINES)
            rest, hum = (dry - load(phasors, size, LINES)) * share, splat(0.0, LINES)
            store(sink, index, fma(wet, first(rest - dry), first(dry)))
            for group in range(0, size, 2 * LINES):
                cos, sin = load(turns, group, LINES), load(turns, group + LINES, LINES)
                real, imag = load(phasors, group, LINES), load(phasors, group + LINES, LINES)
                real, imag = fma(cos, real, -(sin * imag)), fma(sin, real, cos * imag)
                store(phasors, group, fma(gain * cos, rest, real))
                store(phasors, group + LINES, fma(gain * sin, rest, imag))
                hum = hum + real
            # The correction is added last, so that the slow sum need not wait for it.
            store(phasors, size, fma(total_gain, rest, total(hum)))
        frame += 1
    notches.depth = depth
    copy(at(source, frame * width), at(sink, frame * width), (frames - frame) * width)
