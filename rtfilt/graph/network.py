"""Builds a network of stages, and fuses cascades on the way.

Sections are not run when they are asked for. They wait on their channel's wire until another
kind of stage needs the samples. So neighbouring blocks, per-channel blocks and the bands of a
crossover all end up in one cascade, side by side in its vector lanes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rtfilt.arrays import Doubles
from rtfilt.design.sections import PASS_THROUGH, is_plain_gain, is_stable
from rtfilt.errors import RtfiltError
from rtfilt.kernels.cascade import Cascade
from rtfilt.kernels.delay import DelayLine
from rtfilt.kernels.mix import Mixer, Term
from rtfilt.kernels.stage import Stage
from rtfilt.limits import MAX_CHANNELS, MAX_STATE_BYTES

# Up to this many sections cost less than one more pass over the audio.
_CHEAP_SECTIONS = 4


@dataclass(frozen=True, eq=False)
class Node:
    """A stage in its place. The graph's input is the one node without a stage."""

    stage: Stage | None
    inputs: tuple["Node", ...] = field(repr=False)
    channels: int
    rate: int
    memory_s: float = 0


@dataclass(frozen=True, eq=False)
class _Waiting:
    """A linked list of the sections that a wire has yet to run, so that adding one is cheap."""

    earlier: "_Waiting | None" = field(repr=False)
    sos: Doubles
    sections: int
    gain: float | None
    """What the whole list comes to, if that is a plain gain."""

    def all_sections(self) -> Doubles:
        parts, link = [self.sos], self.earlier
        while link:
            parts.append(link.sos)
            link = link.earlier
        return np.vstack(parts[::-1])


class Wire(NamedTuple):
    node: Node
    channel: int
    waiting: _Waiting | None = None

    @property
    def sections(self) -> int:
        return self.waiting.sections if self.waiting else 0

    @property
    def gain(self) -> float | None:
        return self.waiting.gain if self.waiting else 1.0


@dataclass(frozen=True)
class Bus:
    """Channels of one rate and one latency, side by side."""

    wires: tuple[Wire, ...]
    latency_frames: int = 0

    @property
    def rate(self) -> int:
        return self.wires[0].node.rate

    @property
    def channels(self) -> int:
        return len(self.wires)

    def pick(self, channels: Sequence[int]) -> "Bus":
        return replace(self, wires=tuple(self.wires[channel] for channel in channels))


class Network:
    def __init__(self, rate: int, channels: int) -> None:
        self.nodes = [Node(None, (), channels, rate)]
        self.input = Bus(_wires_of(self.nodes[0]))
        self._state_bytes = 0

    def through(self, bus: Bus, stage: Stage) -> Bus:
        if isinstance(stage, Cascade):
            return replace(bus, wires=_with_sections(bus.wires, stage.sos))
        stage, latency_frames = stage.following(bus.latency_frames)
        if isinstance(stage, Mixer):
            node = self._mix(self._run_sections(bus.wires), stage.terms)
        else:
            node = self._add(stage, (self.node_of(bus),))
        return Bus(_wires_of(node), latency_frames)

    def joined(self, buses: Sequence[Bus]) -> Bus:
        """Signals of one rate side by side, with the early ones delayed to match the latest."""
        _require_width(sum(bus.channels for bus in buses))
        latency = max(bus.latency_frames for bus in buses)
        wires: list[Wire] = []
        for bus in buses:
            lead = latency - bus.latency_frames
            wires += (self.through(bus, DelayLine(lead)) if lead else bus).wires
        return Bus(tuple(wires), latency)

    def shared(self, bus: Bus) -> Bus:
        """The same signal, fit for several readers: each would repeat its waiting sections."""
        if max(wire.sections for wire in bus.wires) <= _CHEAP_SECTIONS:
            return bus
        return replace(bus, wires=self._run_sections(bus.wires))

    def node_of(self, bus: Bus) -> Node:
        """A node that holds exactly this signal."""
        return self._gathered(self._run_sections(bus.wires))

    def _run_sections(self, wires: Sequence[Wire]) -> tuple[Wire, ...]:
        """The same wires, with nothing but plain gains left waiting."""
        finished = list(wires)
        if all(wire.gain is not None for wire in wires):
            return tuple(finished)
        left = sorted(range(len(wires)), key=lambda index: -wires[index].sections)
        while left and any(wires[index].gain is None for index in left):
            # Shorter wires are padded to the longest, unless that would waste too much.
            longest = wires[left[0]].sections
            least = 0 if longest <= _CHEAP_SECTIONS else longest // 2
            batch = sorted(index for index in left if wires[index].sections >= least)
            left = left[len(batch) :]
            node = self._cascade([wires[index] for index in batch], longest)
            for index, wire in zip(batch, _wires_of(node), strict=True):
                finished[index] = wire
        return tuple(finished)

    def _cascade(self, wires: Sequence[Wire], sections: int) -> Node:
        source = self._gathered([Wire(wire.node, wire.channel) for wire in wires])
        self._reserve(2 * PASS_THROUGH.nbytes * len(wires) * sections)
        sos = np.tile(PASS_THROUGH, (len(wires), sections, 1))
        lists = {wire.waiting for wire in wires if wire.waiting}
        stacked = {waiting: waiting.all_sections() for waiting in lists}
        for channel, wire in enumerate(wires):
            if wire.waiting:
                sos[channel, : wire.sections] = stacked[wire.waiting]
        return self._add(Cascade(sos), (source,))

    def _gathered(self, wires: Sequence[Wire]) -> Node:
        if tuple(wires) == _wires_of(wires[0].node):
            return wires[0].node
        return self._mix(wires, [Term(0, channel, channel, 1.0) for channel in range(len(wires))])

    def _mix(self, wires: Sequence[Wire], terms: Sequence[Term]) -> Node:
        """`terms` count their channels along `wires`, which may come from several nodes."""
        sources: dict[Node, int] = {}
        rewired = []
        for term in terms:
            wire = wires[term.from_channel]
            assert wire.gain is not None
            source = sources.setdefault(wire.node, len(sources))
            rewired.append(Term(source, wire.channel, term.to_channel, term.gain * wire.gain))
        return self._add(Mixer(tuple(rewired)), tuple(sources))

    def _add(self, stage: Stage, inputs: tuple[Node, ...]) -> Node:
        channels, rate = stage.out_channels(inputs[0].channels), inputs[0].rate
        _require_width(channels)
        self._reserve(stage.state_bytes(inputs[0].channels))
        memory_s = max(node.memory_s for node in inputs) + stage.memory_frames / rate
        self.nodes.append(Node(stage, inputs, channels, stage.out_rate(rate), memory_s))
        return self.nodes[-1]

    def _reserve(self, size_bytes: int) -> None:
        self._state_bytes += size_bytes
        if self._state_bytes > MAX_STATE_BYTES:
            raise RtfiltError(
                f"the graph needs {self._state_bytes / 2**30:,.1f} GB of state, past the limit of "
                f"{MAX_STATE_BYTES // 2**30} GB; use fewer channels, or shorter delays and filters"
            )


def _wires_of(node: Node) -> tuple[Wire, ...]:
    return tuple(Wire(node, channel) for channel in range(node.channels))


def _with_sections(wires: Sequence[Wire], sos: Doubles) -> tuple[Wire, ...]:
    if not is_stable(sos):
        raise RtfiltError(
            "the filter is unstable at this rate, as its poles round onto the unit circle; "
            "use a less extreme frequency, q, gain or order"
        )
    gain = float(sos[:, 0].prod()) if is_plain_gain(sos) else None
    extended: dict[_Waiting | None, _Waiting] = {}
    for wire in wires:
        if wire.waiting not in extended:
            total = None if gain is None or wire.gain is None else gain * wire.gain
            extended[wire.waiting] = _Waiting(wire.waiting, sos, wire.sections + len(sos), total)
    return tuple(Wire(wire.node, wire.channel, extended[wire.waiting]) for wire in wires)


def _require_width(channels: int) -> None:
    if channels > MAX_CHANNELS:
        raise RtfiltError(f"{channels:,} channels are past the limit of {MAX_CHANNELS}")
