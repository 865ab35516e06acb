"""The compressor, limiter and gate beside pedalboard's and SoX's, and the voice preset's speed."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pedalboard

import rtfilt
from tests.bench.harness import RATE, Row, against_fastest, duration, race, ten_seconds

# Our words, pedalboard's plugin, and the nearest settings of SoX's compand.
EFFECTS = [
    (
        "compressor:threshold_db=-20,ratio=4",
        pedalboard.Compressor(threshold_db=-20, ratio=4, attack_ms=5, release_ms=100),
        "0.005,0.1 6:-90,-90,-20,-20,0,-15",
    ),
    (
        "limiter:ceiling_db=-12",
        pedalboard.Limiter(threshold_db=-12, release_ms=50),
        "0,0.05 -90,-90,-12,-12,0,-12 0 -90 0.002",
    ),
    (
        "gate:threshold_db=-30",
        pedalboard.NoiseGate(threshold_db=-30, attack_ms=1, release_ms=100),
        "0.001,0.1 -30.1,-inf,-30,-30,0,0",
    ),
]


def rows():
    swell = np.sin(2 * np.pi * np.arange(10 * RATE) / RATE)[:, None] ** 4
    x = (2 * swell * ten_seconds()).astype(np.float32)  # crosses every threshold twice a second
    planar = np.ascontiguousarray(x.T)
    for words, plugin, compand in EFFECTS:
        work = f"{words.partition(':')[0]}, 2 ch, 10 s"
        ours = partial(rtfilt.load(words).prepare(RATE, 2).process, x)
        theirs = partial(plugin.process, planar, RATE, reset=False)
        yield against_fastest(work, {"rtfilt": ours, "pedalboard": theirs})
        yield beside_sox(work, ours, x, compand)
    voice = partial(rtfilt.load("voice").prepare(RATE, 2).process, x)
    voice_s = race({"rtfilt": voice})[0]["rtfilt"]
    yield Row("voice preset, 2 ch, 10 s", duration(voice_s), "real time", 10 / voice_s, 300)


def beside_sox(work, ours, x, compand):
    """SoX's time to start and to read the file is taken off."""
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "in.f32")
        x.tofile(source)
        command = ["sox", "-V1", "-r", str(RATE), "-c", "2", source, "-n"]
        rivals = {
            "rtfilt": ours,
            "sox": partial(subprocess.run, [*command, "compand", *compand.split()], check=True),
            "reading": partial(subprocess.run, command, check=True),
        }
        best_s, _ = race(rivals)
    ours_s, sox_s = best_s["rtfilt"], best_s["sox"] - best_s["reading"]
    return Row(work, duration(ours_s), f"SoX {duration(sox_s)}", sox_s / ours_s)
