"""Biquad cascades through `process`, beside scipy and pedalboard."""

import numpy as np
import pedalboard
from scipy import signal

import rtfilt
from rtfilt.blocks import Peak
from rtfilt.design import biquads
from rtfilt.native.cpu import target_cpu
from tests.bench.harness import RATE, against_fastest, ten_seconds


def bands(count):
    """(Hz, dB, Q) of each peak filter."""
    return [(hz, 3 * (-1) ** n, 1.4) for n, hz in enumerate(np.geomspace(16000, 31, count))]


def graph_of(count):
    return rtfilt.load(*(Peak(freq=hz, gain_db=gain, q=q) for hz, gain, q in bands(count)))


def sos_of(count):
    return np.vstack([biquads.peak(*band, RATE) for band in bands(count)])


def rows():
    yield beside_sosfilt(10, 2, 4 if target_cpu().lanes == 8 else 2.5)
    yield small_calls()
    yield near_silence()


def beside_sosfilt(count, channels, target):
    x, sos = ten_seconds(channels), sos_of(count)
    planar = np.ascontiguousarray(x.T)  # each side gets the layout that suits it
    processor = graph_of(count).prepare(RATE, channels)
    rivals = {
        "rtfilt": lambda: processor.process(x),
        "sosfilt": lambda: signal.sosfilt(sos, planar).T,
    }
    reference = signal.sosfilt(sos, planar).T
    return against_fastest(f"{count} biquads, {channels} ch, 10 s", rivals, target, reference)


def small_calls():
    x, calls = ten_seconds()[:64].astype(np.float32), 2000
    planar = np.ascontiguousarray(x.T)
    processor = graph_of(10).prepare(RATE, 2)
    board = pedalboard.Pedalboard([pedalboard.PeakFilter(*band) for band in bands(10)])
    rivals = {
        "rtfilt": lambda: [processor.process(x) for _ in range(calls)],
        "pedalboard": lambda: [board.process(planar, RATE, reset=False) for _ in range(calls)],
    }
    return against_fastest("10 biquads, a 64-frame call", rivals, 2, calls=calls)


def near_silence():
    x = ten_seconds()
    faint = x * 1e-310
    loud, quiet = (graph_of(10).prepare(RATE, 2) for _ in range(2))
    rivals = {"rtfilt": lambda: quiet.process(faint), "on signal": lambda: loud.process(x)}
    return against_fastest("10 biquads on denormals", rivals, 1 / 1.3)
