"""`rtfilt live` and `rtfilt devices`."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import click

import rtfilt
from rtfilt.cli import options
from rtfilt.cli.terminal import say, say_json, say_table, tell
from rtfilt.errors import counted, hertz, warn

_POLL_S = 0.05


@click.command()
@options.graph_arguments
@click.option("--input", metavar="DEVICE|FILE", help="A number, part of a name, or a file to play.")
@click.option("--output", metavar="DEVICE|FILE", help="The same, or a file to record to.")
@options.rate_option("Sample rate.  [default: the file's or the device's]")
@options.channels_option
@click.option("--in-channels", metavar="1,2", help="The input's channels to use.")
@click.option("--out-channels", metavar="3,4,5,6", help="The device's channels to play on.")
@click.option("--block", type=int, metavar="N", help="Frames in a callback; fewer is quicker.")
@click.option("--seconds", type=float, metavar="S", help="Stop after this long.")
@options.format_option
@options.json_option
def live(
    words: tuple[str, ...],
    settings: tuple[str, ...],
    sample_format: str | None,
    as_json: bool,
    **stream_options: Any,
) -> None:
    """Play a graph on sound devices, until Ctrl-C."""
    graph = options.load_graph(words, settings)
    stream = rtfilt.Live(graph, format=sample_format, **stream_options)
    with _stop_signals() as received:
        stream.start()
        try:
            tell(
                f"playing at {hertz(stream.rate)}, {stream.channels} in, "
                f"{stream.out_channels} out; Ctrl-C stops"
            )
            while not received and not stream.wait(_POLL_S):
                pass
        finally:
            try:
                stream.stop()
            finally:
                _report(stream.stats(), stream.rate, as_json)


@contextmanager
def _stop_signals() -> Iterator[list[int]]:
    """Notes Ctrl-C, SIGTERM and a hang-up, which must not cut the fade or the recording short."""
    received: list[int] = []
    numbers = [getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGHUP")]
    earlier = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in numbers
        if number and (number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN)
    }
    try:
        yield received
    finally:
        for number, action in earlier.items():
            signal.signal(number, action)


def _report(stats: rtfilt.LiveStats, rate: int, as_json: bool) -> None:
    if stats.invalid_samples:
        warn(f"{counted(stats.invalid_samples, 'NaN or infinite sample')} became silence")
    if stats.lost_frames:
        warn(f"the recording lacks {counted(stats.lost_frames, 'frame')}: the disk was too slow")
    if as_json:
        say_json(asdict(stats))
    else:
        say(
            f"{stats.frames / rate:.1f} s, {counted(stats.xruns, 'xrun')}, "
            f"{counted(stats.clipped, 'sample')} clipped, worst load {stats.load_max:.1%}, "
            f"latency about {stats.latency_ms:.1f} ms"
        )


@click.command()
@options.json_option
def devices(as_json: bool) -> None:
    """List the sound devices."""
    found = rtfilt.devices()
    if as_json:
        say_json([asdict(device) for device in found])
    elif not found:
        tell("there are no sound devices; connect one, or start the sound server")
    else:
        rows = [
            (d.number, d.name, d.inputs, d.outputs, d.rate, d.host_api, _default_for(d))
            for d in found
        ]
        say_table([("#", "name", "in", "out", "rate", "host API", "default"), *rows])


def _default_for(device: rtfilt.Device) -> str:
    return ", ".join(["in"] * device.default_input + ["out"] * device.default_output)
