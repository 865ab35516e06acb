"""FIRs, beside scipy's oaconvolve and pedalboard's Convolution."""

import time
from collections import deque

import numpy as np
import pedalboard
from scipy import signal

import rtfilt
from rtfilt.blocks import Fir
from tests.bench.harness import RATE, Row, against_fastest, duration, ten_seconds
from tests.support import noise

BLOCK = 128


def room(length):
    return noise(length, 1, seed=1)[:, 0] * np.geomspace(0.1, 1e-4, length)


def rows():
    x = ten_seconds()
    yield short(x, signal.firwin(183, 1000, fs=RATE), "183 taps, linear phase", 2)
    yield short(x, room(183), "183 taps, any phase", 2)
    yield short(x, room(1000), "1,000 taps, any phase", None)
    yield offline(x, room(65_536))
    yield in_blocks(x, room(65_536))
    yield worst_call(x, room(65_536))
    yield growth(x)


def oaconvolve(x, taps):
    planar = np.ascontiguousarray(x.T)
    return lambda: signal.oaconvolve(planar, taps[None], axes=1)[:, : len(x)].T


def pedalboard_of(taps):
    """Its Convolution rescales the taps, so its error is not compared."""
    return pedalboard.Convolution(taps.astype(np.float32), sample_rate=RATE)


def short(x, taps, work, target):
    processor = rtfilt.load(Fir(taps=taps)).prepare(RATE, 2)
    rivals = {"rtfilt": lambda: processor.process(x), "oaconvolve": oaconvolve(x, taps)}
    return against_fastest(work, rivals, target, signal.lfilter(taps, 1, x, axis=0))


def offline(x, taps):
    graph, plugin = rtfilt.load(Fir(taps=taps)), pedalboard_of(taps)
    planar = np.ascontiguousarray(x.T, np.float32)
    reference = signal.fftconvolve(x, taps[:, None], axes=0)[: len(x)]
    scale = np.abs(reference).max() / np.abs(plugin(planar, RATE)).max()
    rivals = {
        "rtfilt": lambda: rtfilt.render(graph, x, RATE),
        "oaconvolve": oaconvolve(x, taps),
        "pedalboard": lambda: (lambda y: lambda: scale * y.T)(plugin(planar, RATE)),
    }
    return against_fastest("65,536 taps, offline", rivals, 1.5, reference)


def stream(process, blocks):
    """Drops each result, as a real stream does once it is played."""
    return lambda: deque(map(process, blocks), maxlen=0)


def in_blocks(x, taps):
    processor, plugin = rtfilt.load(Fir(taps=taps)).prepare(RATE, 2), pedalboard_of(taps)
    blocks = x.astype(np.float32).reshape(-1, BLOCK, 2)
    planar = np.ascontiguousarray(blocks.transpose(0, 2, 1))
    rivals = {
        "rtfilt": stream(processor.process, list(blocks)),
        "pedalboard": stream(lambda block: plugin(block, RATE, BLOCK, reset=False), list(planar)),
    }
    return against_fastest("65,536 taps, 128-frame blocks", rivals, 10)


def worst_call(x, taps):
    """Each call's best time over several runs, which leaves out the machine's own hiccups."""
    processor, blocks = rtfilt.load(Fir(taps=taps)).prepare(RATE, 2), x.reshape(-1, BLOCK, 2)
    times_s = np.empty((5, len(blocks)))
    for run in times_s:
        processor.reset()
        for index, block in enumerate(blocks):
            began_s = time.perf_counter()
            processor.process(block)
            run[index] = time.perf_counter() - began_s
    calls_s = times_s.min(axis=0)[1:]
    worst_s, mean_s = calls_s.max(), calls_s.mean()
    work = "65,536 taps, the worst 128-frame call"
    return Row(work, duration(worst_s), f"the mean {duration(mean_s)}", mean_s / worst_s)


def growth(x):
    long, tenth = (rtfilt.load(Fir(taps=room(n))).prepare(RATE, 2) for n in (655_360, 65_536))
    rivals = {"rtfilt": lambda: long.process(x), "a tenth of the taps": lambda: tenth.process(x)}
    return against_fastest("655,360 taps", rivals, 0.2, rounds=3)
