"""Gives a plan its state and buffers, as a table for the native executor."""

from rtfilt.arrays import Doubles
from rtfilt.graph.network import Node
from rtfilt.graph.plan import Plan
from rtfilt.kernels.executor import Player, Step, Table
from rtfilt.kernels.stage import StageState
from rtfilt.native.loader import machine_code
from rtfilt.native.state import allocate

# The widest signal's chunk is about this long, so that two of them fit in the first-level cache.
_CHUNK_SAMPLES = 2048
_LEAST_CHUNK_FRAMES = 128


class Program:
    """Fresh state for every stage of a plan, with every kernel compiled."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.player = Player(
            table=_build_table(plan),
            rate_in=plan.input.rate,
            rate_out=plan.output.rate,
            channels_in=plan.input.channels,
            channels_out=plan.output.channels,
        )

    def end_input(self) -> None:
        for state in self._stage_states():
            state.end_input()

    def clipped_samples(self) -> int:
        return sum(state.clipped_samples() for state in self._stage_states())

    def _stage_states(self) -> list[StageState]:
        states = (step.state for step in self.player.table.steps)
        return [state for state in states if isinstance(state, StageState)]


def _build_table(plan: Plan) -> Table:
    rate = plan.input.rate
    widest = max(node.channels for node in plan.nodes)
    fastest = max(node.rate for node in plan.nodes)
    chunk_frames = max(1, max(_LEAST_CHUNK_FRAMES, _CHUNK_SAMPLES // widest) * rate // fastest)
    chunk_frames += -chunk_frames % plan.block_frames
    buffers = _assign_buffers(plan, widest * (chunk_frames * fastest // rate + 1))
    steps = [
        Step(
            function=machine_code(call.kernel),
            state=call.state,
            source=buffers[node.inputs[call.source]],
            sink=buffers[node],
            rate_in=node.inputs[call.source].rate,
            rate_out=node.rate,
        )
        for node in plan.nodes
        if node.stage
        for call in node.stage.build([source.channels for source in node.inputs])
    ]
    return Table(
        steps=steps,
        step_count=len(steps),
        chunk_frames=chunk_frames,
        input=buffers[plan.input],
        output=buffers[plan.output],
    )


def _assign_buffers(plan: Plan, samples: int) -> dict[Node, Doubles]:
    """A buffer for each node. It is used again once its last reader has run."""
    last_readers = {source: node for node in plan.nodes for source in node.inputs}
    buffers: dict[Node, Doubles] = {}
    free: list[Doubles] = []
    for node in plan.nodes:
        buffers[node] = free.pop() if free else allocate(samples)
        for source in dict.fromkeys(node.inputs):
            if last_readers[source] is node and source is not plan.output:
                free.append(buffers[source])
    return buffers
