"""Part of a long FIR, by overlap-save with partitions of one size.

The work on a block is a row of equal phases: gather, FFT passes, a multiply for each partition,
passes back, and scatter. How soon it is due depends on how far into the FIR this part starts:

- at 0, on every call, for the block so far. That suits only a render, which brings whole blocks.
- one block in, when the block is complete.
- two blocks in, little by little while the next block comes in, so that no callback spikes.
"""

import ctypes
from typing import NamedTuple

import numpy as np

from rtfilt.arrays import Doubles
from rtfilt.kernels.fft import LANES, PAIR, QUAD, Fft, fft_of, get, plus, put, run_pass, times
from rtfilt.kernels.stage import Call
from rtfilt.native.loader import machine_code
from rtfilt.native.primitives import at, call, inline, load, store
from rtfilt.native.state import State, address_of, allocate

_RUN_PASS = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, *[ctypes.c_int64] * 4)


class Part(NamedTuple):
    size: int
    blocks_in: int
    partitions: int


class ConvolverState(State):
    channels: int
    size: int
    blocks_in: int
    partitions: int
    fft: Fft
    run_pass: int
    filters: Doubles
    filters_stride: int
    inputs: Doubles
    """Three blocks a channel: two being transformed, and one filling."""
    spectra: Doubles
    product: Doubles
    outputs: Doubles
    """Two blocks a channel: one being made, and one playing."""
    block: int = 0
    filled: int = 0
    work_done: int = 0


@inline
def _run_phase(
    state: ConvolverState, block: int, channel: int, phase: int, first: int, end: int
) -> None:
    size, partitions, passes = state.size, state.partitions, state.fft.passes
    spectra, product = at(state.spectra, channel * partitions * 2 * size), state.product
    newest = at(spectra, block % partitions * 2 * size)
    partition = phase - 1 - passes
    if phase == 0:
        earlier = at(state.inputs, (3 * channel + (block - 1) % 3) * size)
        later = at(state.inputs, (3 * channel + block % 3) * size)
        for frame in range(4 * first * LANES, 4 * end * LANES, LANES):
            put(newest, 2 * frame, (load(earlier, frame, LANES), load(later, frame, LANES)))
    elif partition < 0:
        call(state.run_pass, (state.fft, newest, phase - 1, first, end, 1))
    elif partition < partitions:
        x = at(spectra, (block - partition) % partitions * 2 * size)
        h = at(state.filters, channel * state.filters_stride + partition * 2 * size)
        for index in range(first * QUAD, end * QUAD, PAIR):
            term = times(get(x, index), get(h, index))
            put(product, index, plus(get(product, index), term) if partition else term)
    elif partition < partitions + passes:
        call(
            state.run_pass, (state.fft, product, partitions + passes - 1 - partition, first, end, 0)
        )
    else:
        output = at(state.outputs, (2 * channel + block % 2) * size)
        for frame in range(4 * first * LANES, 4 * end * LANES, LANES):
            store(output, frame, load(product, 2 * frame + LANES, LANES))


@inline
def _work(state: ConvolverState, block: int, share: int) -> None:
    """Bring the work on `block` up to `share` parts in `state.size`."""
    quads, phases = state.fft.quads, 2 * state.fft.passes + state.partitions + 2
    done, due = state.work_done, state.channels * phases * quads * share // state.size
    while done < due:
        row, first = done // quads, done % quads
        end = min(quads, first + due - done)
        _run_phase(state, block, row // phases, row % phases, first, end)
        done += end - first
    state.work_done = 0 if share == state.size else done


def convolve(state: ConvolverState, source: Doubles, sink: Doubles, frames: int, _: int) -> None:
    width, size, blocks_in, done = state.channels, state.size, state.blocks_in, 0
    while done < frames:
        block, start = state.block, state.filled
        count = min(frames - done, size - start)
        for channel in range(width):
            x = at(source, done * width + channel)
            line = at(state.inputs, (3 * channel + block % 3) * size + start)
            for frame in range(count):
                line[frame] = x[frame * width]
        if blocks_in != 1 or start + count == size:
            is_spread = blocks_in == 2
            _work(state, block - is_spread, start + count if is_spread else size)
        for channel in range(width):
            y = at(sink, done * width + channel)
            line = at(state.outputs, (2 * channel + (block - blocks_in) % 2) * size + start)
            if blocks_in:  # the start of the FIR is already there
                for frame in range(count):
                    y[frame * width] += line[frame]
            else:
                for frame in range(count):
                    y[frame * width] = line[frame]
        state.block, state.filled = block + (start + count) // size, (start + count) % size
        done += count


def filter_spectra(taps: Doubles, part: Part) -> Doubles:
    """(rows of taps, partitions, 2 * size), with the inverse FFT's gain taken out."""
    size, blocks_in, partitions = part
    fft, transform = fft_of(size), _RUN_PASS(machine_code(run_pass))
    spectra = allocate(len(taps) * partitions * 2 * size).reshape(len(taps), partitions, -1)
    for row, partition in np.ndindex(len(taps), partitions):
        piece = taps[row, (blocks_in + partition) * size :][:size] / size
        pairs = spectra[row, partition].reshape(-1, 2, LANES)
        pairs[:, 0] = np.pad(piece, (0, size - len(piece))).reshape(-1, LANES)
        for number in range(fft.passes):
            transform(fft.address, address_of(pairs), number, 0, fft.quads, 1)
    return spectra


def convolver_call(spectra: Doubles, part: Part, channels: int) -> Call:
    state = ConvolverState(
        channels=channels,
        size=part.size,
        blocks_in=part.blocks_in,
        partitions=part.partitions,
        fft=fft_of(part.size),
        run_pass=machine_code(run_pass),
        filters=spectra,
        filters_stride=spectra[0].size if len(spectra) > 1 else 0,
        inputs=allocate(3 * channels * part.size),
        spectra=allocate(channels * spectra[0].size),
        product=allocate(2 * part.size),
        outputs=allocate(2 * channels * part.size),
    )
    return Call(convolve, state)
