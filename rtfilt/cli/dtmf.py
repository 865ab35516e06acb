"""`rtfilt dtmf encode` and `rtfilt dtmf decode`."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import click

import rtfilt
from rtfilt.blocks import DtmfDetect, DtmfTones
from rtfilt.blocks.base import Block, keys_of
from rtfilt.cli import options
from rtfilt.cli.key_printer import KeyPrinter, PressPrinter
from rtfilt.cli.live import stop_signals
from rtfilt.cli.terminal import tell
from rtfilt.dtmf import Decoder
from rtfilt.dtmf.encoding import dialler
from rtfilt.engine.render import generate_file
from rtfilt.errors import RtfiltError, counted, hertz, located, warn

_BLOCK_SAMPLES = 65_536
_POLL_S = 0.005
# How long a key waits to be found in the other channels too.
_PIPE_PATIENCE_S, _LIVE_PATIENCE_S = 0.5, 0.015


def _key_option(block: type[Block], key: str, help: str) -> Callable[[Any], Any]:
    kind, default = keys_of(block)[key]
    name, unit = f"--{key.replace('_', '-')}", key.rpartition("_")[2].upper()
    return options.typed_option(name, kind, unit, help, default=default)


@click.group()
def dtmf() -> None:
    """Make and read telephone touch tones."""


@dtmf.command()
@click.argument("keys")
@click.argument("destination", metavar="OUT")
@options.rate_option("Sample rate.", 8000)
@_key_option(DtmfTones, "tone_ms", "The length of a key.")
@_key_option(DtmfTones, "gap_ms", "The silence after a key.")
@_key_option(DtmfTones, "pause_ms", "The silence of a comma.")
@_key_option(DtmfTones, "level_db", "The mean of the two tones' levels.")
@_key_option(DtmfTones, "twist_db", "The high tone's level minus the low tone's.")
@_key_option(DtmfTones, "edge_ms", "The fade at each end of a key.")
@options.format_option
def encode(
    keys: str, destination: str, rate: int, sample_format: str | None, **settings: float
) -> None:
    """Write the tones of KEYS, such as "+1 (555) 010-0199,,42#".

    The keys are 0-9, *, # and A-D, and a comma is a pause. OUT may be - for standard output.
    """
    block, frames = dialler(keys, rate, **settings)
    plan = rtfilt.load(block)._plan(rate, 1)
    result, clipping = generate_file(
        plan, frames, destination, format=sample_format, usual_subtype="PCM_16"
    )
    if clipping:
        warn(f"{counted(result.clipped, 'sample')} clipped; lower --level-db")


@dtmf.command()
@click.argument("files", metavar="[FILE...]", nargs=-1)
@click.option("--input", "device", metavar="DEVICE", help="Listen to a device, until Ctrl-C.")
@click.option("--in-channels", metavar="1,2", help="The device's channels to listen to.")
@click.option("--seconds", type=float, metavar="S", help="Stop listening after this long.")
@options.raw_option
@_key_option(DtmfDetect, "min_level_db", "Ignore fainter tones.")
@click.option("--explain", is_flag=True, help="Say why each near miss was refused.")
@options.json_option
def decode(
    files: tuple[str, ...],
    device: str | None,
    in_channels: str | None,
    seconds: float | None,
    raw: str | None,
    min_level_db: float,
    explain: bool,
    as_json: bool,
) -> int:
    """Print the keys in files, in a pipe (-) or on a sound device."""
    detector = DtmfDetect(min_level_db=min_level_db, explain=explain)
    if device is not None:
        if files or raw:
            raise click.UsageError("--input goes with neither FILE nor --raw.")
        _listen(detector, device, in_channels, seconds, as_json)
        return 0
    if in_channels is not None or seconds is not None:
        raise click.UsageError("--in-channels and --seconds go with --input.")
    if not files and raw is None:
        raise click.UsageError("Give a FILE, - for standard input, or --input DEVICE.")
    refusals = 0
    for file in files or ["-"]:
        try:
            _decode_file(detector, file, raw, file if len(files) > 1 else "", as_json)
        except RtfiltError as error:  # one bad file does not stop the others
            tell(f"error: {error}")
            refusals += 1
    return click.UsageError.exit_code if refusals else 0


def _printer(
    label: str, channels: int, patience_s: float | None, as_json: bool
) -> KeyPrinter | PressPrinter:
    return PressPrinter(label) if as_json else KeyPrinter(label, channels, patience_s)


def _explain(label: str, start_s: float, channel: int, key: str | None, reason: str) -> None:
    place = f"{label}: " if label else ""
    tell(f"{place}{start_s:.3f} s, channel {channel}: {key} refused: {reason}")


def _decode_file(
    detector: DtmfDetect, file: str, raw: str | None, label: str, as_json: bool
) -> None:
    from rtfilt.formats.audio_in import AudioReader

    with AudioReader(file, raw, trickle=True) as reader:
        rate, channels = reader.rate, reader.channels
        with located(reader.name):
            decoder = Decoder(
                rate, channels, min_level_db=detector.min_level_db, explain=detector.explain
            )
        patience_s = _PIPE_PATIENCE_S if reader.is_pipe else None
        with closing(_printer(label, channels, patience_s, as_json)) as printer:

            def report(events: list[rtfilt.Event]) -> None:
                printer.add(events)
                for miss in decoder.near_misses():
                    _explain(label, miss.start, miss.channel, miss.key, miss.reason)

            for block in reader.blocks(_BLOCK_SAMPLES // channels):
                report(decoder.feed(block))
            report(decoder.finish())


def _listen(
    detector: DtmfDetect, device: str, in_channels: str | None, seconds: float | None, as_json: bool
) -> None:
    stream = rtfilt.Live(detector, device, False, in_channels=in_channels, seconds=seconds)
    printer = _printer("", stream.channels, _LIVE_PATIENCE_S, as_json)
    held: dict[int, rtfilt.Event] = {}

    def report() -> None:
        events = stream.events()
        printer.add(events)
        for event in events:
            if event.reason:
                _explain("", event.start, event.channel, event.key, event.reason)
            elif event.kind == "down":
                held[event.channel] = event
            else:
                held.pop(event.channel, None)

    with stop_signals() as received:
        stream.start()
        with closing(printer):
            try:
                tell(f"listening at {hertz(stream.rate)}; Ctrl-C stops")
                while not received and not stream.wait(_POLL_S):
                    report()
            finally:
                stream.stop()
            report()
            end_s = stream.stats().frames / stream.rate
            printer.add(replace(e, kind="up", duration=end_s - e.start) for e in held.values())
