"""The whole `rtfilt render` command."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import soundfile
from scipy import signal

from tests.bench.biquads import bands, sos_of
from tests.bench.harness import RATE, Row, against_fastest, duration, peak_memory_mb, ten_seconds
from tests.support import RTFILT

PEAKS = [f"peak:freq={hz},gain_db={gain},q={q}" for hz, gain, q in bands(10)]


def write_noise(path, seconds):
    block = ten_seconds()[: seconds * RATE]
    with soundfile.SoundFile(path, "w", RATE, 2, "PCM_16") as file:
        while file.frames < seconds * RATE:
            file.write(block)
    return path


def rows():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        yield from ten_minutes(folder)
        yield one_second(folder)
        yield first_run(folder)
        yield memory(folder)


def running(command, result=None):
    def run():
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
        return lambda: soundfile.read(result, 10 * RATE)[0]

    return run


def ten_minutes(folder):
    source = write_noise(folder / "in.wav", 600)
    ours, by_sox, by_ffmpeg = (folder / f"{name}.wav" for name in ("ours", "sox", "ffmpeg"))
    command = [*RTFILT, "render", source, ours, *PEAKS]
    effects = [word for hz, gain, q in bands(10) for word in ("equalizer", hz, f"{q}q", gain)]
    chain = ",".join(f"equalizer=f={hz}:t=q:w={q}:g={gain}:r=f64" for hz, gain, q in bands(10))
    ffmpeg = ["ffmpeg", "-y", "-filter_threads", 1]  # its threads only slow these filters down
    peers = {
        "SoX": running(["sox", "-D", source, by_sox, *effects], by_sox),
        "FFmpeg": running([*ffmpeg, "-i", source, "-af", chain, by_ffmpeg], by_ffmpeg),
    }
    reference = signal.sosfilt(sos_of(10), soundfile.read(source, 10 * RATE)[0], axis=0)
    for (name, peer), target in zip(peers.items(), (3, 1), strict=True):
        rivals = {"rtfilt": running(command, ours), name: peer}
        yield against_fastest("a 10-minute WAV, whole command", rivals, target, reference, rounds=3)
    size_mb = peak_memory_mb(command)
    yield Row("a 10-minute WAV, memory", f"{size_mb:.0f} MB", "the limit 300 MB", 300 / size_mb, 1)


def one_second(folder):
    command = [*RTFILT, "render", write_noise(folder / "in.wav", 1), folder / "out.wav", *PEAKS]
    peer = [sys.executable, "-c", "import scipy.signal"]
    rivals = {"rtfilt": running(command), "import scipy.signal": running(peer)}
    return against_fastest("a 1-second WAV, whole command", rivals, 1, rounds=5)


def first_run(folder):
    command = [*RTFILT, "render", folder / "in.wav", folder / "out.wav", "crossover-2way"]
    environment, began_s = os.environ | {"RTFILT_CACHE_DIR": str(folder)}, time.perf_counter()
    told = subprocess.run(command, env=environment, check=True, capture_output=True, text=True)
    took_s = time.perf_counter() - began_s
    assert "compiling" in told.stderr
    return Row("crossover-2way, nothing cached", duration(took_s), "the limit 15 s", 15 / took_s, 1)


def memory(folder):
    def render_mb(seconds):
        source = write_noise(folder / "in.wav", seconds)
        return peak_memory_mb([*RTFILT, "render", source, folder / "out.wav", "hum-60"])

    _compiling, minute_mb, hour_mb = map(render_mb, (1, 60, 3600))
    peer = f"a minute {minute_mb:.0f} MB"
    return Row("memory to render an hour", f"{hour_mb:.0f} MB", peer, minute_mb / hour_mb, 0.98)
