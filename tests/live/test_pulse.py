"""The path that a desktop takes: PortAudio, ALSA's `pulse` device, a real PulseAudio server."""

import signal
import subprocess
import time

import numpy as np
import pytest
import soundfile

from tests.live.servers import RATE, PulseServer, Studio
from tests.live.signals import FADE_FRAMES, as_file, assert_fades, assert_holds, burst, rendered

FRONT, REAR = ["front-left", "front-right"], ["rear-left", "rear-right"]
SINKS = {
    "stereo": FRONT,
    "quad": FRONT + REAR,
    "surround": [*FRONT, "front-center", "lfe", *REAR],  # not in ALSA's order
    "studio": ["aux0", "aux1", "aux2", "aux3"],
}
# PulseAudio waits for nobody, so only a long buffer keeps a loaded machine from dropping frames.
ROOMY = ("--block", 8192)


@pytest.fixture(scope="module")
def pulse():
    with Studio() as studio, PulseServer(studio, SINKS) as server:
        yield server


def played(pulse, sink, path, *arguments):
    with pulse.listening(sink) as heard:
        ends = ("--input", path, "--output", "pulse")
        outcome = pulse.studio.run("live", *arguments, *ends, *ROOMY, PULSE_SINK=sink)
        assert outcome.code == 0, outcome.err
        return heard()


@pytest.mark.parametrize(
    ("sink", "graph"),
    [("stereo", "hum-60"), ("quad", "crossover-2way"), ("surround", "crossover-3way")],
)
def test_every_output_arrives_exactly_on_its_own_channel(pulse, tmp_path, sink, graph):
    heard = played(pulse, sink, as_file(tmp_path, burst()), graph)
    assert_holds(heard, rendered(graph, burst())[FADE_FRAMES:])


def test_stereo_is_not_spread_over_a_wider_sink(pulse, tmp_path):
    heard = played(pulse, "quad", as_file(tmp_path, burst()), "gain")
    assert_holds(heard[:, :2], burst()[FADE_FRAMES:])
    assert not heard[:, 2:].any()


def test_the_fade_out_is_heard_before_the_device_closes(pulse, tmp_path):
    path = as_file(tmp_path, np.full((RATE, 2), 0.5))
    assert_fades(played(pulse, "stereo", path, "gain", "--seconds", 0.5), 0.5)


@pytest.mark.parametrize(
    ("env", "phrase"),
    [({}, "4 outputs, but the output device 'pulse' has 2"), ({"PULSE_SINK": "studio"}, "mix")],
)
def test_outputs_that_the_server_would_mix_are_refused(pulse, env, phrase):
    ends = ("--input", "pulse", "--output", "pulse", "--seconds", 0.1)
    outcome = pulse.studio.run("live", "crossover-2way", *ends, **env)
    assert outcome.is_refusal(phrase), outcome


@pytest.mark.parametrize("records", [True, False], ids=["to a file", "to a sink"])
def test_a_source_is_filtered_exactly(pulse, tmp_path, records):
    x, path = burst(), tmp_path / "out.wav"
    # Source and sink keep their own time, so the sink may run dry once: one whole take will do.
    takes = np.tile(np.pad(x, ((RATE // 4, 0), (0, 0))), (1 if records else 5, 1))
    options = ("--input", "pulse", "--output", path if records else "pulse", "--rate", RATE, *ROOMY)
    env = {"PULSE_SOURCE": "stereo.monitor", "PULSE_SINK": "quad"}
    with (
        pulse.listening("quad") as heard,
        pulse.studio.playing("crossover-2way", *options, **env) as engine,
    ):
        subprocess.run(
            ["pacat", "-d", "stereo", *pulse.raw_options("stereo")],
            input=np.pad(takes, ((RATE // 4, RATE), (0, 0))).tobytes(),
            env=pulse.studio.env,
            check=True,
        )
        assert engine.finish(signal.SIGINT).code == 0
        result = soundfile.read(path, dtype="float32")[0] if records else heard()
    assert_holds(result, rendered("crossover-2way", x))


def test_a_sleeping_sink_is_given_time_to_wake(studio, tmp_path):
    ends = ("--input", as_file(tmp_path, burst()), "--output", "pulse")
    with PulseServer(studio, {"stereo": FRONT}):
        assert studio.tool("pactl", "suspend-sink", "stereo", "1").returncode == 0
        with studio.playing("gain", *ends, "--json") as engine:
            time.sleep(2)  # as long as an idle sink sleeps by itself
            studio.tool("pactl", "suspend-sink", "stereo", "0")
            assert engine.finish().json["frames"] > len(burst())


def test_a_lost_server_is_an_error_and_a_restarted_one_plays(studio):
    arguments = ("gain", "--input", "pulse", "--output", "pulse", *ROOMY, "--json")
    with PulseServer(studio, {"stereo": FRONT}) as server:
        with studio.playing(*arguments) as engine:
            server.stop()
            outcome = engine.finish()
        assert outcome.code == 1
        assert "error: 'pulse' is gone" in outcome.err
        server.start()
        assert (
            studio.run("live", *arguments, "--rate", RATE, "--seconds", 0.1).json["frames"] == 4800
        )
