"""Rate conversion beside python-soxr's best quality, with each side's measured rejection."""

import numpy as np
import soxr

import rtfilt
from tests.bench.harness import RATE, against_fastest, ten_seconds
from tests.support import db, sine


def rows():
    yield beside_soxr(44100, 0.8)
    yield beside_soxr(8000, None)
    yield beside_soxr(44101, None)


def beside_soxr(to_rate, target):
    graph, x = rtfilt.load(f"resample:rate={to_rate}"), ten_seconds()
    sides = {
        "rtfilt": lambda x: rtfilt.render(graph, x, RATE),
        "soxr VHQ": lambda x: soxr.resample(x, RATE, to_rate, "VHQ"),
    }
    rivals = {name: lambda run=run: run(x) for name, run in sides.items()}
    row = against_fastest(f"48,000 to {to_rate:,} Hz", rivals, target)
    freqs = np.geomspace(1, (RATE - to_rate) / 2 - 1, 60) + to_rate / 2
    tones = np.column_stack([sine(hz, RATE) for hz in freqs])
    worst_db = [db(run(tones)[to_rate // 4 : -to_rate // 4]).max() for run in sides.values()]
    return row._replace(errors="aliases {:.0f} dB / {:.0f} dB".format(*worst_db))
