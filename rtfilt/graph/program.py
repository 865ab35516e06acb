"""A plan that is running, and that can be turned into another while it runs.

One thread at a time calls these methods. Another may set `plan`, and one may be playing `player`.
"""

import math
from collections import deque
from dataclasses import replace

from rtfilt.errors import counted, warn
from rtfilt.graph.assembly import Assembly
from rtfilt.graph.circuit import Op
from rtfilt.graph.network import fuse
from rtfilt.graph.plan import Plan
from rtfilt.graph.transition import transition
from rtfilt.kernels.events import RING_S, Event
from rtfilt.kernels.executor import Player
from rtfilt.kernels.stage import NEVER, StageState

_MOST_UNREAD_EVENTS = 1_000_000


class Program:
    def __init__(self, plan: Plan) -> None:
        self.plan = self._submitted = plan
        """The latest that was asked for. It may still be waiting for its turn."""
        self._assemblies = [Assembly(plan.nodes, plan.output, plan.block_frames)]
        """The one that plays; during a change also the crossfade, and the one to come."""
        self._events: deque[Event] = deque(maxlen=_MOST_UNREAD_EVENTS)
        self._lost_events = self._retired_clipped = 0
        self._has_ended = False
        self._find_states()
        table = self._assemblies[0].table
        self.player = Player(
            table=table,
            crossfade=table,
            successor=table,
            rate_in=plan.input.rate,
            rate_out=plan.output.rate,
            channels_in=plan.input.channels,
            channels_out=plan.output.channels,
        )

    @property
    def needs_service(self) -> bool:
        return self._has_detectors or len(self._assemblies) > 1 or self.plan is not self._submitted

    def service(self) -> int:
        """Collect events and move changes on. Returns how many frames may play before the next."""
        is_idle = self.player.changes_finished == self.player.changes_requested
        self._collect_events()
        if is_idle and len(self._assemblies) > 1:
            self._retire()
        if is_idle and self.plan is not self._submitted:
            self._submit()
        frames = self.plan.input.rate * RING_S // 2 if self._has_detectors else NEVER
        if self.plan is not self._submitted:
            frames = min(frames, self.player.frames_left or self.player.crossfade_frames)
        return frames

    def take_events(self) -> list[Event]:
        self._collect_events()
        events, lost = list(self._events), self._lost_events
        self._events.clear()
        self._lost_events = 0
        if lost:
            warn(f"{counted(lost, 'event')} lost, as they were not read in time")
        return events

    def restart(self) -> None:
        """Empty every filter, but keep the clock. Nothing may be playing meanwhile."""
        self._collect_events()
        self._retire()
        self.player.frames_left, self.player.changes_requested = 0, self.player.changes_finished
        plan = self.plan
        self._assemblies.append(Assembly(plan.nodes, plan.output, 1, self._assemblies[0]))
        self._switch(self._assemblies[1], 1, plan)

    def end_input(self) -> None:
        """Silence follows, and sources stop."""
        if not self._has_ended:
            self._has_ended = True
            for state in self._states:
                state.end_input()

    def clipped_samples(self) -> int:
        return self._retired_clipped + sum(state.clipped_samples() for state in self._states)

    def _submit(self) -> None:
        new = self.plan
        change = transition(self._submitted, new)
        between = Assembly(*fuse(change.ops, change.output), 1, self._assemblies[0], change.origins)
        after = Assembly(new.nodes, new.output, 1, between, {op.key: op.key for op in new.ops})
        self._assemblies += [between, after]
        self._switch(between, math.ceil(change.seconds * new.input.rate) + 1, new)

    def _switch(self, first: Assembly, frames: int, plan: Plan) -> None:
        """Have `first` play for `frames`, and then the last assembly, which is of `plan`."""
        self._submitted, known, player = plan, self._states, self.player
        self._find_states()
        for state in self._states.keys() - known.keys() if self._has_ended else ():
            state.end_input()
        player.crossfade, player.successor = first.table, self._assemblies[-1].table
        player.crossfade_frames = frames
        player.request_change()

    def _retire(self) -> None:
        clipped = self.clipped_samples()
        del self._assemblies[:-1]
        self._find_states()
        self._retired_clipped += clipped - self.clipped_samples()
        # The executor has set `table` already. This only lets go of the old ones.
        self.player.table = self.player.crossfade = self._assemblies[0].table

    def _find_states(self) -> None:
        self._states: dict[StageState, Op] = {
            call.state: op
            for assembly in self._assemblies
            for op, calls in assembly.calls.items()
            for call in calls
            if isinstance(call.state, StageState)
        }
        self._has_detectors = any(
            op.stage and op.stage.emits_events for op in self._states.values()
        )

    def _collect_events(self) -> None:
        events = []
        for state, op in self._states.items():
            found, lost = state.take_events()
            numbers = op.channel_numbers or range(1, op.channels + 1)
            events += [replace(e, block=op.name, channel=numbers[e.channel - 1]) for e in found]
            self._lost_events += lost
        self._lost_events += max(0, len(self._events) + len(events) - _MOST_UNREAD_EVENTS)
        self._events.extend(sorted(events, key=lambda event: (event.time, event.channel)))
