"""The whole `rtfilt render` command."""

import tempfile
from pathlib import Path

import soundfile

from tests.bench.harness import RATE, Row, peak_memory_mb, ten_seconds
from tests.support import RTFILT


def write_noise(path, seconds):
    block = ten_seconds()[: seconds * RATE]
    with soundfile.SoundFile(path, "w", RATE, 2, "PCM_16") as file:
        while file.frames < seconds * RATE:
            file.write(block)
    return path


def rows():
    with tempfile.TemporaryDirectory() as scratch:
        yield memory(Path(scratch))


def memory(folder):
    def render_mb(seconds):
        source = write_noise(folder / "in.wav", seconds)
        return peak_memory_mb([*RTFILT, "render", source, folder / "out.wav", "hum-60"])

    _compiling, minute_mb, hour_mb = map(render_mb, (1, 60, 3600))
    peer = f"a minute {minute_mb:.0f} MB"
    return Row("memory to render an hour", f"{hour_mb:.0f} MB", peer, minute_mb / hour_mb, 0.98)
