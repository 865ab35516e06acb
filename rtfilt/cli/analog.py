"""`rtfilt analog`."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import click

from rtfilt.blocks.keys import HZ, POSITIVE, AttenDb, Range, RippleDb, Unit
from rtfilt.cli.options import json_option, typed_option
from rtfilt.cli.terminal import say, say_json, say_table
from rtfilt.design import converters
from rtfilt.errors import RtfiltError, hertz
from rtfilt.limits import MAX_IIR_ORDER

_PREFIXES = {"p": -12, "n": -9, "u": -6, "": 0, "k": 3, "M": 6}
_SMALL = tuple((prefix + unit, _PREFIXES[prefix]) for prefix in "pnu" for unit in ("", "f"))
_Farad = Annotated[float, Unit("F", _SMALL), Range(1e-13, 1e-2)]
_Hz = Annotated[float, Unit("Hz", HZ.suffixes), Range(1e-3, 1e12)]
_Percent = Annotated[float, Unit("%"), POSITIVE, Range(0, 100)]
_Order = Annotated[int, Range(1, MAX_IIR_ORDER)]


def _common_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        json_option,
        typed_option("--capacitor", _Farad, "C", "Each stage's C2.", default="10nF"),
        typed_option("--cutoff", _Hz, "HZ", "The filter's -3 dB point."),
        typed_option("--order", _Order, "N", "Rate a filter of this order."),
        typed_option("--freq", _Hz, "HZ", "The highest frequency to keep.", required=True),
        typed_option("--rate", _Hz, "R", "The converter's sample rate.", required=True),
    ):
        command = option(command)
    return command


@click.group()
def analog() -> None:
    """Size the analog Butterworth filter before or after a converter."""


@analog.command("anti-alias")
@_common_options
@typed_option("--aliasing", _Percent, "PERCENT", "The most aliasing to allow at --freq.")
@typed_option("--atten-db", AttenDb, "DB", "The same, in dB below the signal.")
def anti_alias(
    rate: float,
    freq: float,
    order: int | None,
    cutoff: float | None,
    aliasing: float | None,
    atten_db: float | None,
    **display: Any,
) -> None:
    """The filter before an analog-to-digital converter.

    Give --aliasing or --atten-db to find the order, or --order to find the aliasing. The cutoff
    is --freq, unless it is given.
    """
    _require_in_band(freq, rate)
    if [order, aliasing, atten_db].count(None) != 2:
        raise RtfiltError("give one of --aliasing, --atten-db and --order")
    cutoff = cutoff or freq
    atten_db = -20 * math.log10(aliasing / 100) if aliasing else atten_db
    order = order or converters.anti_alias_order(freq, rate, cutoff, atten_db or 0)
    level_db = converters.aliasing_db(freq, rate, order, cutoff)
    loss_db, percent = converters.filter_loss_db(freq, order, cutoff), 100 * 10 ** (level_db / 20)
    figures = {"aliasing_percent": percent, "aliasing_db": level_db, "loss_db": loss_db}
    lines = [
        (f"aliasing at {hertz(freq)}", f"{percent:.4g}% ({level_db:.1f} dB)"),
        (f"loss at {hertz(freq)}", f"{loss_db:.2f} dB"),
    ]
    _report(order, cutoff, figures, lines, **display)


@analog.command("anti-image")
@_common_options
@typed_option("--loss-db", RippleDb, "DB", "The most to lose at --freq, the hold's droop included.")
@typed_option("--atten-db", AttenDb, "DB", "The least to lose at its image, the rate less --freq.")
def anti_image(
    rate: float,
    freq: float,
    order: int | None,
    cutoff: float | None,
    loss_db: float | None,
    atten_db: float | None,
    **display: Any,
) -> None:
    """The filter after a digital-to-analog converter with a zero-order hold.

    Give --loss-db and --atten-db to find a filter, or --order and --cutoff to rate one.
    """
    _require_in_band(freq, rate)
    figures: dict[str, float | None] = {}
    lines = []
    if loss_db and atten_db and not (order or cutoff):
        order, lowest, highest = converters.anti_image_design(freq, rate, loss_db, atten_db)
        is_bounded = math.isfinite(highest)
        cutoff = math.sqrt(lowest * highest) if is_bounded else lowest
        figures = {"cutoff_min": lowest, "cutoff_max": highest if is_bounded else None}
        span = f"to {highest:,.0f} Hz" if is_bounded else "Hz and up"
        lines = [("cutoffs that will do", f"{lowest:,.0f} {span}")]
    elif not (order and cutoff) or loss_db or atten_db:
        raise RtfiltError("give --loss-db and --atten-db, or else --order and --cutoff")
    droop_db = converters.hold_loss_db(freq, rate)
    percent = 100 * (1 - 10 ** (-droop_db / 20))
    loss_db, atten_db = (
        converters.hold_loss_db(hz, rate) + converters.filter_loss_db(hz, order, cutoff)
        for hz in (freq, rate - freq)
    )
    figures |= {"droop_percent": percent, "droop_db": droop_db}
    figures |= {"loss_db": loss_db, "atten_db": atten_db}
    lines += [
        (f"the hold's droop at {hertz(freq)}", f"{percent:.2f}% ({droop_db:.2f} dB)"),
        (f"whole loss at {hertz(freq)}", f"{loss_db:.2f} dB"),
        (f"whole loss at its image, {hertz(rate - freq)}", f"{atten_db:.2f} dB"),
    ]
    _report(order, cutoff, figures, lines, **display)


def _require_in_band(freq_hz: float, rate_hz: float) -> None:
    if freq_hz > rate_hz / 2:
        raise RtfiltError(f"--freq is above the Nyquist frequency, {hertz(rate_hz / 2)}; lower it")


def _report(
    order: int,
    cutoff_hz: float,
    figures: dict[str, Any],
    lines: list[tuple[str, str]],
    capacitor: float,
    as_json: bool,
) -> None:
    stages = converters.sallen_key(order, cutoff_hz, capacitor)
    if as_json:
        parts = [stage._asdict() for stage in stages]
        say_json({"order": order, "cutoff": cutoff_hz, **figures, "stages": parts})
        return
    say_table([("Butterworth order", order), ("cutoff", f"{cutoff_hz:,.6g} Hz"), *lines])
    say("\nUnity-gain Sallen-Key stages; C1 goes to ground, and C2 to the output.")
    rows = [
        (number, f"{q:.4f}" if q else "RC", *map(_part, values, ("ohm", "ohm", "F", "F")))
        for number, (q, *values) in enumerate(stages, 1)
    ]
    say_table([("stage", "Q", "R1", "R2", "C1", "C2"), *rows])


def _part(value: float | None, unit: str) -> str:
    if value is None:
        return "-"
    fitting = [prefix for prefix, power in _PREFIXES.items() if value >= 0.9999 * 10.0**power]
    prefix = (fitting or ["p"])[-1]
    return f"{value / 10.0 ** _PREFIXES[prefix]:.4g} {prefix}{unit}"
