"""What `rtfilt plot` draws, read back from the figure and checked against scipy."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import signal

import rtfilt
from rtfilt.views.plot import draw_plan
from tests.support import db

RATE = 48_000


def panels(*words):
    figure = Figure()
    draw_plan(figure, rtfilt.load(*words)._plan(RATE, 2), "", poles=True)
    return {axes.get_title().split()[0].rstrip(","): axes for axes in figure.axes}


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_every_panel_matches_scipy():
    drawn, (b, a) = panels("lowpass:freq=1k,order=3"), signal.butter(3, 1000, fs=RATE)
    freqs, levels = drawn["Magnitude"].lines[0].get_data()
    low = freqs < 8000
    response = signal.freqz(b, a, freqs[low], fs=RATE)[1]
    np.testing.assert_allclose(levels[low], db(response), atol=1e-6)
    errors = drawn["Phase"].lines[0].get_ydata()[low] - np.angle(response, deg=True)
    assert np.isnan(errors).sum() == 1  # the gap where the phase wraps
    assert np.nanmax(np.abs(errors)) < 1e-3
    delays_ms = 1000 * signal.group_delay((b, a), freqs[low], fs=RATE)[1] / RATE
    np.testing.assert_allclose(drawn["Group"].lines[0].get_ydata()[low], delays_ms, atol=1e-5)
    impulse = drawn["Impulse"].lines[0].get_ydata()
    expected = signal.lfilter(b, a, signal.unit_impulse(len(impulse)))
    np.testing.assert_allclose(impulse, expected, atol=1e-12)
    poles = drawn["Blocks'"].lines[1].get_xydata() @ [1, 1j]
    np.testing.assert_allclose(np.poly(poles), a, atol=1e-9)


def test_a_long_delay_has_its_group_delay():
    np.testing.assert_allclose(panels("delay:ms=2000")["Group"].lines[0].get_ydata(), 2000)


@pytest.mark.parametrize(
    ("preset", "labels"),
    [("crossover-2way", ["woofer", "tweeter", "sum"]), ("subwoofer", ["mains", "sub", "sum"])],
)
def test_a_crossover_is_drawn_with_its_flat_sum(preset, labels):
    axes = panels(preset)["Magnitude"]
    assert legend(axes) == labels
    np.testing.assert_allclose(axes.lines[-1].get_ydata(), 0, atol=1e-6)


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_the_name_picks_the_format_even_for_silence(cli, name, start):
    assert cli("plot", "gain:mute=true", "--poles", "--linear", "-o", name).code == 0
    assert Path(name).read_bytes().startswith(start)


def test_a_name_stays_text(cli):
    assert cli("plot", "gain:name=_$\\frac{$\x1b<", "-o", "a.svg").code == 0
    assert Path("a.svg").read_text("utf-8").count("_$\\frac{$\\x1b&lt;") == 2


def test_refusals_leave_no_file(cli):
    assert cli("plot", "hum-60", "-o", "a.bmp").is_refusal("a.bmp", ".png")
    assert cli("plot", "hum-60", "-o", "gone/a.png").is_refusal("gone/a.png")
    assert not list(Path().iterdir())
