"""Changing keys while the sound goes on."""

import gc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import rtfilt
from rtfilt.blocks import Fir
from tests.support import db, in_pieces, noise, sine

RATE = 48000
TONE = sine(220, RATE, 3, -12)
ABOVE_2K = signal.firwin(801, 1500, window=("kaiser", 14), pass_zero=False, fs=RATE)

CHANGES = [
    ("gain", "gain.gain_db", 12),
    ("gain", "gain.mute", True),
    ("gain", "gain.invert", True),
    ("peak:freq=220,gain_db=12,q=4", "peak.gain_db", -12),
    ("peak:freq=220,gain_db=12", "peak.bypass", True),
    ("peak:freq=5k,q=300", "peak.gain_db", 30),
    ("lowpass:freq=300", "lowpass.order", 12),
    ("lowpass:freq=5k,order=16", "lowpass.family", "elliptic"),
    ("crossover:freq=200", "crossover.freq", 2500),
    ("crossover:freq=1k", "crossover.kind", "fir"),
    ("delay:ms=1", "delay.ms", 33.3),
    ("delay:ms=700", "delay.ms", 215),
    ("delay:ms=0", "delay.ms", 900),
    ("gain delay:ms=100", "gain.gain_db", -20),
    ("fir_window:kind=lowpass,freq=9k,taps=31", "fir_window.taps", 20001),
    (
        "fir_window:kind=lowpass,freq=9k,taps=31 resample:rate=44100 resample:rate=in",
        "fir_window.taps",
        35,
    ),
    ("comb:samples=10,feedback=0.3", "comb.samples", 5000),
    ("resample:rate=8k resample:rate=in", "resample.rate", 47999),
    ("resample:rate=44100 resample:rate=in", "resample.rate", 11025),
    ("mix:matrix=1;0", "mix.matrix", "0;1"),
    ("mix:matrix=1;1 gain:gain_db=-9,channels=1", "gain.channels", 2),
]


@pytest.mark.parametrize(("words", "target", "value"), CHANGES)
def test_a_change_makes_no_click_and_ends_as_the_new_graph(words, target, value):
    graph = rtfilt.load(*words.split())
    processor, x = graph.prepare(RATE, 1), TONE[:, None]
    before = processor.process(x[: RATE + 1234])
    processor.set(target, value)
    y = np.concatenate([before, processor.process(x[RATE + 1234 :])])
    highs = signal.oaconvolve(y, ABOVE_2K[:, None], "valid", axes=0)
    assert db(highs[RATE - 2000 :]).max() < -70
    fresh = graph.with_settings({target: value}).prepare(RATE, 1)
    np.testing.assert_allclose(y[-4000:], fresh.process(x)[-4000:], atol=1e-5)
    assert processor.latency == fresh.latency


def test_the_crossfade_is_over_in_half_a_second_even_behind_another():
    processor = rtfilt.load("peak:freq=30,q=100,gain_db=9", "gain").prepare(RATE, 1)
    processor.process(TONE[:100])
    processor.set("peak.q", 90)
    processor.process(TONE[:1])
    processor.set("peak.q", 80)
    processor.set("gain.mute", True)
    assert not processor.process(TONE)[RATE // 2 :].any()


@pytest.mark.parametrize("channels", [1, 2, 5])
def test_unchanged_blocks_keep_their_state(channels):
    reverb = Fir(taps=noise(30000, 1, level=0.01)[:, 0])
    graph = rtfilt.load("hum-60", "peak:freq=9k", "peak:freq=40,gain_db=9,q=9", reverb, "telephone")
    graph = rtfilt.load(graph, "high_shelf:freq=1k").with_settings({"quantize.bits": 32})
    x = noise(RATE, channels)
    processor = graph.prepare(RATE, channels)
    before = processor.process(x[:20000])
    processor.set("peak.freq", 8000)  # at 0 dB, neither does anything
    processor.set("high_shelf.bypass", True)
    y = np.concatenate([before, processor.process(x[20000:])])
    np.testing.assert_allclose(y, graph.prepare(RATE, channels).process(x), atol=1e-8)


@given(sizes=st.lists(st.sampled_from([0, 1, 64, 777, 3000]), max_size=12))
def test_changes_do_not_depend_on_the_block_size(sizes):
    def run(sizes):
        processor, x = rtfilt.load("crossover-2way").prepare(RATE), noise(9000)
        processor.process(x[:10])
        processor.set("split.freq", 500)
        processor.process(x[:10])
        processor.set("woofer.mm", 40)
        return in_pieces(processor, x, [0, *sizes])

    np.testing.assert_array_equal(run(sizes), run([]))


@pytest.mark.parametrize(
    ("target", "value", "phrase"),
    [
        ("crossover.freq", "30k", "Nyquist"),
        ("crossover.freq", "300/3k", "3 output channels"),
        ("resample.rate", 8000, "8,000 Hz"),
        ("crossover.frq", 1, "freq"),
    ],
)
def test_a_refused_change_leaves_the_sound_alone(target, value, phrase):
    graph = rtfilt.load("crossover:freq=1k", "resample:rate=44100")
    processor = graph.prepare(RATE, 1)
    before = processor.process(TONE[:999])
    with pytest.raises(rtfilt.RtfiltError, match=phrase):
        processor.set(target, value)
    y = np.concatenate([before, processor.process(TONE[999:])])
    np.testing.assert_array_equal(y, graph.prepare(RATE, 1).process(TONE))


def test_a_change_before_any_sound_is_at_once():
    processor = rtfilt.load("gain").prepare(RATE, 1)
    processor.set("gain.invert", True)
    assert processor.process([1.0]).tolist() == [-1]


def test_a_slider_makes_no_click_and_leaves_nothing_behind():
    processor = rtfilt.load("peak:freq=200", "delay:ms=1").prepare(RATE, 1)

    def drag():
        for step, block in enumerate(TONE.reshape(-1, RATE // 100)):
            processor.set("peak.gain_db", 12 * np.sin(step / 9))
            processor.set("delay.ms", 1 + step / 50)
            yield processor.process(block)

    y = np.concatenate(list(drag()))
    assert db(signal.oaconvolve(y, ABOVE_2K, "valid")[2000:]).max() < -70
    counts = []
    for _ in range(2):
        list(drag())
        gc.collect()
        counts.append(len(gc.get_objects()))
    assert counts[1] - counts[0] < 300  # fewer than one for each change


@pytest.mark.parametrize("between", ["delay:ms=50", "dc_block", "hum-60"])
@pytest.mark.parametrize("first_db", [-20, 20])
def test_a_cut_and_a_boost_that_cancel_make_no_burst(between, first_db):
    processor = rtfilt.load("gain", between, "gain").prepare(RATE, 1)
    processor.process(TONE)
    processor.set("gain.gain_db", first_db)
    processor.set("gain2.gain_db", -first_db)
    assert db(processor.process(TONE)).max() < -11.5


def test_a_new_q_never_drops_a_steep_slope():
    with pytest.raises(rtfilt.RtfiltError, match="either order or q"):
        rtfilt.load("highpass:freq=2k,order=8").prepare(RATE).set("highpass.q", 0.7)


def test_a_running_filter_outlives_its_file(tmp_path):
    (tmp_path / "taps.txt").write_text("0.5")
    processor = rtfilt.load(Fir(file=tmp_path / "taps.txt"), "gain").prepare(RATE, 1)
    (tmp_path / "taps.txt").unlink()
    processor.set("gain.invert", True)
    assert processor.process([1.0]).tolist() == [-0.5]
    with pytest.raises(rtfilt.RtfiltError, match="cannot read"):
        rtfilt.load(Fir(file=tmp_path / "taps.txt")).prepare(RATE, 1)


def test_a_changed_hum_tracker_keeps_its_lock():
    hum = sum(sine(49.7 * line, RATE, 8, -30) for line in (1, 2, 3, 5))
    processor = rtfilt.load("hum-auto").prepare(RATE, 1)
    processor.process(hum[: 5 * RATE])
    processor.set("hum.width", 2.1)
    assert db(processor.process(hum[5 * RATE :])[RATE:]).max() < db(hum).max() - 25
