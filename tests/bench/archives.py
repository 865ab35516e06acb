"""`rtfilt batch`, start-up included, beside SoX run once a file on as many cores."""

import math
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import soundfile

from rtfilt.engine.batch.workers import usable_cores
from tests.bench.command import write_noise
from tests.bench.harness import RATE, Row, against_fastest, duration
from tests.support import RTFILT, noise

SHORT_FILES, LONG_FILES, LONG_S = 1000, 4, 600
PEAKS = [(100, 3), (1000, -4), (5000, 2)]
GRAPH = [f"peak:freq={hz},gain_db={gain_db},q=1" for hz, gain_db in PEAKS]
EFFECTS = [word for hz, gain_db in PEAKS for word in ("equalizer", str(hz), "1q", str(gain_db))]


def rows():
    for measure in (short_files, long_files):
        with tempfile.TemporaryDirectory() as scratch:
            (Path(scratch) / "in").mkdir()
            yield measure(Path(scratch))


def new_folder(parent):
    """Each run gets its own, so that deleting the last run's files is not timed."""
    return Path(tempfile.mkdtemp(dir=parent))


def batch(folder, jobs):
    out = new_folder(folder)
    command = [*RTFILT, "batch", folder / "in", out, *GRAPH, "--jobs", str(jobs)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return out


def first_of(out):
    return lambda: soundfile.read(out / "0.wav")[0]


def short_files(folder):
    names, cores = [f"{number}.wav" for number in range(SHORT_FILES)], usable_cores()
    for seed, name in enumerate(names):
        soundfile.write(folder / "in" / name, noise(RATE, seed=seed), RATE, "PCM_16")

    def sox_loop():
        out = new_folder(folder)
        sox = ["sox", "-D", f"{folder}/in/{{}}", f"{out}/{{}}", *EFFECTS]
        subprocess.run(
            ["xargs", "-P", str(cores), "-I{}", *sox], input="\n".join(names), text=True, check=True
        )
        return first_of(out)

    rivals = {"rtfilt": lambda: first_of(batch(folder, cores)), "SoX loop": sox_loop}
    work = f"{SHORT_FILES:,} stereo files of 1 s, 3 peaks, {cores} cores"
    return against_fastest(work, rivals, 2, sox_loop()(), rounds=3)


def long_files(folder):
    for number in range(LONG_FILES):
        write_noise(folder / "in" / f"{number}.wav", LONG_S)
    best_s = {1: math.inf, 2: math.inf}
    for jobs in [*best_s] * 3:
        began_s = time.perf_counter()
        out = batch(folder, jobs)
        best_s[jobs] = min(best_s[jobs], time.perf_counter() - began_s)
        shutil.rmtree(out)
    work = f"{LONG_FILES} files of {LONG_S // 60} minutes, two jobs"
    peer = f"one job {duration(best_s[1])}"
    return Row(work, duration(best_s[2]), peer, best_s[1] / best_s[2], 1.6)
