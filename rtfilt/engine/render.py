"""Offline rendering of arrays and files."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtfilt.engine.graph import GraphLike, load
from rtfilt.engine.processor import Processor, as_samples
from rtfilt.errors import RtfiltError, counted, warn
from rtfilt.limits import MAX_BLOCK_FRAMES, MAX_CHANNELS, checked_whole

_BLOCK_SAMPLES = 65_536


@dataclass(frozen=True, kw_only=True)
class RenderResult:
    """What `render_file` wrote."""

    frames: int
    rate: int
    channels: int
    peak: float
    """The largest magnitude before any clipping; full scale is 1.0."""
    clipped: int
    invalid_samples: int


def render(
    graph: GraphLike, x: ArrayLike, rate: int, *, tail: bool = False, align: bool = True
) -> NDArray[Any]:
    """Filter a whole signal, shaped as for `Processor.process`.

    The result lines up with `x` and is as long, unless `align` is off, which keeps the latency,
    or `tail` is on, which lets the filters ring out.
    """
    x = as_samples(x)
    channels = x.shape[1] if x.ndim == 2 else 1
    if channels > MAX_CHANNELS:
        raise RtfiltError(
            f"the shape {x.shape} is past the limit of {MAX_CHANNELS} channels; "
            "pass (frames, channels)"
        )
    processor = Processor(load(graph)._plan(rate, channels).for_render())
    first, *rest = rendered_blocks(processor, [x.reshape(len(x), channels)], tail, align)
    y = np.concatenate([first, *rest], dtype=x.dtype) if rest else first
    return y[:, 0] if x.ndim == 1 and processor.out_channels == 1 else y


def render_file(
    graph: GraphLike,
    source: str | os.PathLike[str],
    destination: str | os.PathLike[str],
    *,
    format: str | None = None,
    block: int | None = None,
    tail: bool = False,
    align: bool = True,
    progress: Callable[[int, int | None], None] | None = None,
) -> RenderResult:
    """Filter a file into another, or into itself, in constant memory.

    `destination` is replaced only once all has gone well. `format` is s16, s24, s32, f32, f64,
    ulaw or alaw; by default the source's. `block` is the frames read at a time. `progress` is
    called with the frames read so far and their total, if that is known.
    """
    from rtfilt.formats.audio_in import AudioReader
    from rtfilt.formats.audio_out import AudioWriter, choose_encoding
    from rtfilt.formats.replacing import replacing

    graph = load(graph)
    with replacing(destination) as draft, AudioReader(source) as reader:
        encoding = choose_encoding(destination, format, reader.subtype)
        block = _BLOCK_SAMPLES // reader.channels if block is None else block
        block = checked_whole("block", block, 1, MAX_BLOCK_FRAMES, " frames")
        plan = graph._plan(reader.rate, reader.channels).for_render()
        block += -block % plan.block_frames
        processor = Processor(plan)
        rate, channels = processor.out_rate, processor.out_channels

        def blocks() -> Iterator[NDArray[Any]]:
            done = 0
            for x in reader.blocks(block):
                yield x
                done += len(x)
                if progress:
                    progress(done, reader.frames)

        with AudioWriter(draft, os.fspath(destination), encoding, rate, channels) as writer:
            for y in rendered_blocks(processor, blocks(), tail, align):
                writer.write(y)
    if message := writer.clipping_warning():
        warn(message)
    return RenderResult(
        frames=writer.frames,
        rate=rate,
        channels=channels,
        peak=writer.peak,
        clipped=writer.clipped + processor._program.clipped_samples(),
        invalid_samples=processor.invalid_samples,
    )


def rendered_blocks(
    processor: Processor, blocks: Iterable[NDArray[Any]], tail: bool, align: bool
) -> Iterator[NDArray[Any]]:
    early = processor.latency if align else 0
    ending = processor._ring_out() if tail else processor._after_the_end(early)
    for y in chain(map(processor.process, blocks), ending):
        yield y[early:]
        early = max(0, early - len(y))
    if clipped := processor._program.clipped_samples():
        warn(f"{counted(clipped, 'sample')} clipped in a quantize block; lower the gain before it")
    if processor.invalid_samples:
        warn(f"{counted(processor.invalid_samples, 'NaN or infinite sample')} became silence")
