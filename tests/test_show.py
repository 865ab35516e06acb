"""What `rtfilt show` says of each block's design."""


def test_order_and_taps(cli):
    words = "lowpass:freq=50%,order=5", "fir:taps=1/2/1"
    iir, fir = cli("show", *words, "--json").json["blocks"]
    assert (iir["order"], iir["taps"], iir["keys"]["freq"]) == (5, None, "50%")
    assert (fir["order"], fir["taps"], fir["keys"]["taps"]) == (None, 3, [1, 2, 1])


def test_long_lists_are_cut_short(cli):
    shown = cli("show", "mix:matrix=1/0;0/1", f"fir:taps={'/'.join(['.5'] * 5000)}").out
    assert "matrix=1/0;0/1" in shown
    assert "5,000 taps" in shown
    assert len(shown) < 1000
