"""Lowers a wiring, at one rate and channel count, into a plan."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from rtfilt.blocks.base import Bands, Chain, Signal, TapsReader, lower
from rtfilt.blocks.sampling import Resample
from rtfilt.design.mask import Mask
from rtfilt.errors import RtfiltError, counted, hertz, located, quoted, unknown
from rtfilt.graph.network import Bus, Network
from rtfilt.graph.plan import BlockReport, Output, Plan
from rtfilt.graph.wiring import GRAPH_INPUT, Entry, Reference, Wiring
from rtfilt.kernels.stage import Stage
from rtfilt.limits import checked_channels, checked_rate


class _Part(NamedTuple):
    label: str
    bus: Bus
    port: str | None = None


# Signals that lie side by side: a list of inputs, a crossover's bands, a preset's outputs.
_Parts: TypeAlias = Sequence[_Part]


def plan(
    wiring: Wiring, rate: int, channels: int, read_taps: TapsReader, out_rate: int | None = None
) -> Plan:
    """Check the graph and design its filters. This compiles nothing and allocates no state.

    An output that is not at `out_rate`, if that is given, is resampled to it.
    """
    planner = _Planner(Network(checked_rate(rate), checked_channels(channels)), read_taps)
    parts = planner.lower_graph(wiring, [_Part(GRAPH_INPUT, planner.network.input)], ())
    with located("output"):
        bus = planner.joined(parts)
        if out_rate not in (None, bus.rate):
            bus = planner.resampled(bus, out_rate or 0)
        output = planner.network.node_of(bus)
    return Plan.of(
        planner.network.nodes,
        output,
        latency_frames=bus.latency_frames,
        outputs=tuple(Output(part.label, part.bus.channels) for part in parts),
        blocks=tuple(planner.reports),
        warnings=tuple(planner.warnings),
    )


@dataclass
class _Planner:
    network: Network
    read_taps: TapsReader

    def __post_init__(self) -> None:
        self.reports: list[BlockReport] = []
        self.warnings: list[str] = []
        self._masks: list[Mask] = []
        self._graph_rates = [self.network.input.rate]
        self._places: list[str] = []

    def lower_graph(self, wiring: Wiring, source: _Parts, path: tuple[str, ...]) -> _Parts:
        with self._inside(wiring.origin):
            channels = sum(part.bus.channels for part in source)
            if wiring.inputs not in (None, channels):
                raise RtfiltError(
                    f"inputs: the preset takes {counted(wiring.inputs or 0, 'channel')}, but its "
                    f"input has {channels}; put a mix block before it, or change inputs"
                )
            references = [
                ref for refs in (*wiring.sources.values(), wiring.outputs) for ref in refs
            ]
            readers = Counter(references)
            branching = {ref.block for ref, count in readers.items() if count > 1}
            signals: dict[str, _Parts] = {}

            def publish(name: str, parts: _Parts) -> None:
                if name in branching:
                    parts = [part._replace(bus=self.network.shared(part.bus)) for part in parts]
                signals[name] = parts

            publish(GRAPH_INPUT, source)
            read = {ref.block for ref in references}
            for entry in wiring.in_running_order:
                with self._inside(entry.place):
                    with located("input"):
                        parts = self._read(wiring.sources[entry.name], signals)
                    publish(entry.name, self._lower_entry(entry, parts, (*path, entry.name)))
                    if entry.name not in read:
                        self._warn(f"nothing reads {quoted(entry.name)}, so it has no effect")
            with located("output"):
                return self._read(wiring.outputs, signals)

    def joined(self, parts: _Parts) -> Bus:
        for part in parts:
            if part.bus.rate != parts[0].bus.rate:
                first, other = (
                    f"{quoted(p.label)} at {hertz(p.bus.rate)}" for p in (parts[0], part)
                )
                raise RtfiltError(f"{first} cannot be joined with {other}; resample one of them")
        return self.network.joined([part.bus for part in parts])

    def resampled(self, bus: Bus, rate: int) -> Bus:
        parts, _ = self._lower_block(Entry("", Resample(rate=rate)), [_Part("", bus)], ())
        return parts[0].bus

    def _read(self, references: Sequence[Reference], signals: dict[str, _Parts]) -> _Parts:
        found: list[_Part] = []
        for reference in references:
            parts = signals[reference.block]
            if reference.port is not None:
                parts = [_Part(str(reference), _port(reference, parts), reference.port)]
            if reference.channel is not None:
                bus = self.joined(parts)
                _require_channel(
                    reference.channel, bus, quoted(str(reference._replace(channel=None)))
                )
                parts = [_Part(str(reference), bus.pick([reference.channel - 1]))]
            found += parts
        return found

    def _lower_entry(self, entry: Entry, parts: _Parts, path: tuple[str, ...]) -> _Parts:
        block = entry.block
        if block.channels is None and not block.bypass:
            result, stages = self._lower_block(entry, parts, path)
        else:
            whole = self.joined(parts)
            chosen = [channel - 1 for channel in block.channels or range(1, whole.channels + 1)]
            with located("channels"):
                _require_channel(max(chosen) + 1, whole, "the input")
            part = _Part(entry.name, whole.pick(chosen))
            # A bypassed block is lowered all the same, so that it is known to be sound.
            warned = len(self.warnings)
            touched, stages = self._lower_block(entry, [part] if block.channels else parts, path)
            if block.bypass:
                del self.warnings[warned:]
            bus = self.joined(touched)
            if (bus.channels, bus.rate) != (part.bus.channels, part.bus.rate):
                key = "bypass" if block.bypass else "channels"
                raise RtfiltError(
                    f"{key}: only for blocks that keep the channel count and the rate"
                )
            result = [
                _Part(entry.name, whole if block.bypass else self._merged(whole, chosen, bus))
            ]
        if not entry.inner:
            channels = sum(part.bus.channels for part in result)
            reads = tuple(part.label for part in parts)
            self.reports.append(
                BlockReport(
                    path, block, reads, channels, result[0].bus.rate, stages, (*self._masks,)
                )
            )
            self._masks.clear()
        return result

    def _lower_block(
        self, entry: Entry, parts: _Parts, path: tuple[str, ...]
    ) -> tuple[_Parts, tuple[Stage, ...]]:
        if entry.inner:
            self._graph_rates.append(parts[0].bus.rate)
            outputs = self.lower_graph(entry.inner, parts, path)
            self._graph_rates.pop()
            return [part._replace(port=part.label.rpartition(".")[2]) for part in outputs], ()
        with located("input"):
            bus = self.joined(parts)
        widths = tuple(part.bus.channels for part in parts)
        lowered = lower(
            entry.block,
            Signal(
                bus.rate,
                self._graph_rates[-1],
                widths,
                self._warn,
                self._masks.append,
                self.read_taps,
            ),
        )
        if not isinstance(lowered, Bands):
            return [_Part(entry.name, self._through(bus, lowered))], _stages_of(lowered)
        bus = self.network.shared(bus)
        bands = [
            _Part(f"{entry.name}.{port}", self._through(bus, chain), port)
            for port, chain in lowered.chains.items()
        ]
        return bands, tuple(s for chain in lowered.chains.values() for s in _stages_of(chain))

    def _through(self, bus: Bus, chain: Chain) -> Bus:
        for stage in _stages_of(chain):
            bus = self.network.through(bus, stage)
        return bus

    def _merged(self, whole: Bus, chosen: list[int], touched: Bus) -> Bus:
        """`whole`, with the `chosen` channels taken from `touched`."""
        others = [channel for channel in range(whole.channels) if channel not in chosen]
        joined = self.network.joined([touched, whole.pick(others)] if others else [touched])
        order = chosen + others
        return joined.pick(sorted(range(whole.channels), key=order.__getitem__))

    @contextmanager
    def _inside(self, place: str) -> Iterator[None]:
        self._places.append(place)
        with located(place):
            yield
        self._places.pop()

    def _warn(self, message: str) -> None:
        self.warnings.append(": ".join([*filter(None, self._places), message]))


def _stages_of(chain: Chain) -> tuple[Stage, ...]:
    return (chain,) if isinstance(chain, Stage) else tuple(chain)


def _port(reference: Reference, parts: _Parts) -> Bus:
    named = [part for part in parts if part.port is not None]
    if not named:
        raise RtfiltError(f"{quoted(reference.block)} has one output; drop .{reference.port}")
    matches = [part.bus for part in named if part.port == reference.port]
    if len(matches) > 1:
        raise RtfiltError(f"{quoted(str(reference))} fits several outputs; use its number")
    numbered = {str(number): part.bus for number, part in enumerate(named, 1)}
    if matches or reference.port in numbered:
        return matches[0] if matches else numbered[str(reference.port)]
    ports = [*(part.port for part in named), *numbered]
    raise unknown("output", str(reference), (f"{reference.block}.{port}" for port in ports))


def _require_channel(channel: int, bus: Bus, signal_name: str) -> None:
    if not 1 <= channel <= bus.channels:
        raise RtfiltError(
            f"there is no channel {channel}: {signal_name} has "
            f"{counted(bus.channels, 'channel')}, counted from 1"
        )
