"""Walks a table of kernel calls, in chunks that stay in cache. Live and offline both enter here.

The executor owns the clocks. After n input frames, a signal at another rate has had exactly
ceil(n * rate / input rate) frames. So two signals of one rate are always equally long, whatever
rates they came through, and the size of the output is known before it is made.
"""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from rtfilt.arrays import Doubles
from rtfilt.native.primitives import (
    at,
    call,
    doubles_at,
    floats_at,
    flush_denormals,
    inline,
    restore_float_mode,
)
from rtfilt.native.state import State

# Past float32's range a sample counts as infinite. That leaves filters ample headroom in float64.
_LARGEST_SAMPLE = 3.4028234663852886e38


class Step(State):
    function: int
    state: State
    source: Doubles
    sink: Doubles
    rate_in: int
    rate_out: int


class Table(State):
    steps: Sequence[Step]
    step_count: int
    chunk_frames: int
    input: Doubles
    output: Doubles


class Player(State):
    table: Table
    rate_in: int
    rate_out: int
    channels_in: int
    channels_out: int
    position: int = 0
    """Input frames since the last whole second, when all clocks were in step."""
    invalid_samples: int = 0


@inline
def frames_due(position: int, frames: int, rate_in: int, rate: int) -> int:
    """How many frames at `rate` go with the next `frames` of input."""
    if rate == rate_in:
        return frames
    return (-position * rate) // rate_in - (-(position + frames) * rate) // rate_in


@inline
def _copy_valid(source: NDArray[Any], sink: NDArray[Any], count: int) -> int:
    """Copy, with silence for NaN and infinite samples. Returns how many those were."""
    invalid = 0
    for index in range(count):
        sample = source[index]
        is_valid = abs(sample) <= _LARGEST_SAMPLE
        sink[index] = sample if is_valid else 0.0
        invalid += not is_valid
    return invalid


def play(player: Player, source: int, sink: int, frames: int, sample_bytes: int) -> int:
    """Run interleaved float32 or float64 frames through the program. Returns the frames made."""
    float_mode = flush_denormals()
    table, rate = player.table, player.rate_in
    taken = made = 0
    while taken < frames:
        chunk = min(frames - taken, table.chunk_frames)
        first, count = taken * player.channels_in, chunk * player.channels_in
        if sample_bytes == 4:
            invalid = _copy_valid(at(floats_at(source), first), table.input, count)
        else:
            invalid = _copy_valid(at(doubles_at(source), first), table.input, count)

        for index in range(table.step_count):
            step = table.steps[index]
            frames_in = frames_due(player.position, chunk, rate, step.rate_in)
            frames_out = frames_due(player.position, chunk, rate, step.rate_out)
            call(step.function, (step.state, step.source, step.sink, frames_in, frames_out))

        due = frames_due(player.position, chunk, rate, player.rate_out)
        first, count = made * player.channels_out, due * player.channels_out
        if sample_bytes == 4:
            invalid += _copy_valid(table.output, at(floats_at(sink), first), count)
        else:
            invalid += _copy_valid(table.output, at(doubles_at(sink), first), count)
        player.invalid_samples += invalid
        player.position = (player.position + chunk) % rate
        taken, made = taken + chunk, made + due
    restore_float_mode(float_mode)
    return made
