"""Plans a wiring with its files at hand, and plans changes to one that is running."""

from rtfilt.errors import RtfiltError, counted, hertz, warn
from rtfilt.formats.taps import read_taps
from rtfilt.graph.plan import Plan
from rtfilt.graph.planner import plan
from rtfilt.graph.wiring import Wiring


def planned(wiring: Wiring, rate: int, channels: int, out_rate: int | None = None) -> Plan:
    result = plan(wiring, rate, channels, read_taps, out_rate)
    for message in result.warnings:
        warn(message)
    return result


def replanned(running: Plan, wiring: Wiring) -> Plan:
    """A plan that can take the place of `running`. Only new warnings are given."""
    out_rate = running.output.rate
    result = plan(wiring, running.input.rate, running.input.channels, read_taps, out_rate)
    if result.output.channels != running.output.channels:
        raise RtfiltError(
            f"the change would give {counted(result.output.channels, 'output channel')} instead "
            f"of {running.output.channels}; that needs a new start"
        )
    if result.own_out_rate != running.own_out_rate:
        raise RtfiltError(
            f"the change would give a rate of {hertz(result.own_out_rate)} instead of "
            f"{hertz(running.own_out_rate)}; that needs a new start"
        )
    for message in result.warnings:
        if message not in running.warnings:
            warn(message)
    return result
