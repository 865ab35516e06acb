"""The shortest FIR of each method that meets a specification. Every length here is odd."""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Literal, TypeAlias

import numpy as np

from rtfilt.arrays import Doubles
from rtfilt.design.amplitude import amplitude, extremes, near_edges
from rtfilt.design.optimal import MAX_OPTIMAL_TAPS, Target, minimax
from rtfilt.design.specification import EASE, Specification
from rtfilt.design.windowed import Window, ideal, kaiser_window, window_of
from rtfilt.errors import RtfiltError

FirMethod: TypeAlias = Literal["window", "kaiser", "equiripple"]
_Attempt: TypeAlias = Callable[[int], list[Doubles] | None]
"""Given a length: taps for each specification, or None if they miss."""

_MOST_TAPS = {"window": 2**17 - 1, "kaiser": 2**20 - 1, "equiripple": MAX_OPTIMAL_TAPS - 1}
_MOST_DEPTH_DB = {"window": 180, "kaiser": 240, "equiripple": 200}
_FIXED_WINDOWS: tuple[Window, ...] = (
    "hamming", "hann", "blackman", "blackmanharris", "nuttall", "bartlett", "rectangular",
)  # fmt: skip
# Up to this length the search is exact. Past it, a few taps are not worth the wait.
_EXACT_TAPS = 2**14
# Past this length, each equiripple trial is costly.
_SCOUT_TAPS = 512
_GOAL = 1 - 2e-4


@lru_cache(maxsize=32)
def shortest_fir(method: FirMethod, *specs: Specification) -> list[Doubles]:
    """Equally long taps for each of `specs`.

    The window methods give them all one window, so bands that share their transitions sum to a
    pure delay.
    """
    depth_db, most = max(map(_depth_db, specs)), _MOST_TAPS[method]
    if depth_db > _MOST_DEPTH_DB[method]:
        raise RtfiltError(
            f"an error of -{depth_db:.0f} dB is past the limit of -{_MOST_DEPTH_DB[method]} dB for "
            f"method {method}; allow more ripple_db or ask for less atten_db"
        )
    transition = max(min(spec.narrowest_transition for spec in specs), 1e-15)
    if method == "equiripple":
        (spec,) = specs
        tolerances = [(high - low) / 2 for low, high in map(spec.fir_limits, spec.bands[:2])]
        guess = max(-10 * math.log10(math.prod(tolerances)) - 13, 3) / (14.6 * transition)
    else:
        guess = max(depth_db - 7.95, 3) / (14.36 * transition)
    found = None
    if guess <= 1.05 * most:
        if method == "equiripple":
            found = _shortest_equiripple(specs[0], guess, most)
        elif method == "kaiser":
            found = _search(lambda length: _kaiser(specs, length, depth_db), guess, most, 4)
        else:
            found = _scan(lambda length: _fixed_window(specs, length), guess, most)
    if found is None:
        need = f"needs about {guess:,.0f} taps, past" if guess > most else "was not met within"
        other = "an IIR" if method == "kaiser" else "method kaiser or elliptic"
        raise RtfiltError(
            f"the specification {need} the limit of {most:,} taps for method {method}; "
            f"{EASE}, or use {other}"
        )
    return found


def _depth_db(spec: Specification) -> float:
    """The smaller of the two errors allowed: a window gives the same one to every band."""
    return max(spec.atten_db, -20 * math.log10(1 - 10 ** (-spec.ripple_db / 20)))


def _odd(length: float) -> int:
    return max(int(length) | 1, 3)


def _search(attempt: _Attempt, guess: float, most: int, patience: int) -> list[Doubles] | None:
    """Stride away from a guess until the answer is bracketed."""
    attempt = cache(attempt)
    missed = met = min(_odd(guess), most)
    stride = 2 * (met // 512 + 1)
    while not attempt(met):
        if met >= min(most, 3 * guess + 200):
            return None
        missed, met, stride = met, min(met + stride, most), 2 * stride
    while missed > 1 and attempt(missed):
        missed, met, stride = max(missed - stride, 1), missed, 2 * stride
    return _narrow_down(attempt, missed, met, patience)


def _scan(attempt: _Attempt, guess: float, most: int) -> list[Doubles] | None:
    """Walk up from well below a guess: a fixed window meets and misses by turns as it grows."""
    attempt = cache(attempt)
    missed, length = 1, _odd(0.6 * guess if guess > 100 else 3)
    while not attempt(length):
        if length >= most:
            return None
        growth = 1.005 if length < min(_EXACT_TAPS, 2 * guess + 400) else 1.04
        missed, length = length, min(max(_odd(length * growth), length + 2), most)
    return _narrow_down(attempt, missed, length, patience=48)


def _narrow_down(attempt: _Attempt, missed: int, met: int, patience: int) -> list[Doubles] | None:
    """Bisect, then go on down until `patience` lengths in a row have missed."""
    while met - missed > (2 if met <= _EXACT_TAPS else met // 500):
        middle = _odd((missed + met) // 2)
        missed, met = (missed, middle) if attempt(middle) else (middle, met)
    length = met - 2
    while met <= _EXACT_TAPS and length >= max(3, met - 2 * patience):
        met = length if attempt(length) else met
        length -= 2
    return attempt(met)


def _ideals(specs: Sequence[Specification], length: int) -> list[Doubles]:
    return [
        ideal([(low + high) / 2 for low, high in spec.transitions], length, spec.bands[0].passes)
        for spec in specs
    ]


def _edge_overrun(specs: Sequence[Specification], rows: Sequence[Doubles], points: int) -> float:
    """A quick look where a windowed filter's error is worst."""
    overruns = []
    for spec, taps in zip(specs, rows, strict=True):
        cycles = np.concatenate([near_edges(span, len(taps), points) for span in spec.spans])
        overruns.append(spec.fir_overrun(list(amplitude(taps, cycles).reshape(-1, 2 * points))))
    return max(overruns)


def _all_met(specs: Sequence[Specification], rows: Sequence[Doubles]) -> bool:
    return all(spec.is_met_by(taps) for spec, taps in zip(specs, rows, strict=True))


def _fixed_window(specs: Sequence[Specification], length: int) -> list[Doubles] | None:
    ideals = _ideals(specs, length)
    for name in _FIXED_WINDOWS:
        window = window_of(name, length)
        rows = [taps * window for taps in ideals]
        if all(_edge_overrun(specs, rows, n) <= 1 for n in (4, 48)) and _all_met(specs, rows):
            return rows
    return None


def _kaiser(specs: Sequence[Specification], length: int, depth_db: float) -> list[Doubles] | None:
    """Beta is tuned at each length: too little leaves the ripple high, too much blurs the edge."""
    ideals = _ideals(specs, length)

    def windowed(beta: float) -> list[Doubles]:
        window = kaiser_window(length, beta)
        return [taps * window for taps in ideals]

    @cache
    def overrun(beta: float) -> float:
        return _edge_overrun(specs, windowed(beta), 48)

    over_db = max(depth_db - 21, 0)  # Kaiser's rule
    beta = 0.1102 * (depth_db - 8.7) if depth_db > 50 else 0.5842 * over_db**0.4 + 0.07886 * over_db
    # The best beta is at the foot of a cliff, so the way there only needs ever smaller steps.
    if length <= _EXACT_TAPS:
        beta = min((abs(beta + step / 4) for step in range(-2, 5)), key=overrun)
    for halving in range(3, 10 if length <= _EXACT_TAPS else 7):
        if not 0.98 < overrun(beta) < 1 + 64 * 0.5**halving:
            break
        beta = min(beta, abs(beta - 0.5**halving), beta + 0.5**halving, key=overrun)
    return rows if overrun(beta) <= 1 and _all_met(specs, rows := windowed(beta)) else None


def _shortest_equiripple(spec: Specification, guess: float, most: int) -> list[Doubles] | None:
    if guess <= _SCOUT_TAPS:
        # With two transitions, the gain may soar at one length and not at a shorter one.
        patience = 3 * (len(spec.bands) > 2)
        return _search(lambda length: _equiripple(spec, length, None), guess, most, patience)
    guess = _scouted(spec, guess)
    # The search only needs a yes or a no at each length; the winner is then levelled out.
    found = _search(lambda length: _equiripple(spec, length, _GOAL), guess, most, patience=0)
    return found and (_equiripple(spec, len(found[0]), None) or found)


def _scouted(spec: Specification, guess: float) -> float:
    """A better guess, from how far the first one misses: a tap is worth so many dB."""
    width = spec.narrowest_transition
    error = minimax(length := min(_odd(guess), MAX_OPTIMAL_TAPS - 1), _targets(spec, width)).error
    correction = 20 * math.log10(error) / (14.6 * width)
    return length + correction if abs(correction) < length / 4 else guess


def _equiripple(spec: Specification, length: int, goal: float | None) -> list[Doubles] | None:
    """The gain can soar inside the wider of two transitions. If it does, that one is narrowed."""
    widest = max(high - low for low, high in spec.transitions) / spec.narrowest_transition
    ratios = (4, 2.5, 1.8, 1.3, 1) if length <= _SCOUT_TAPS else (1.5, 1)
    for ratio in dict.fromkeys(min(widest, ratio) for ratio in ratios):
        best = minimax(length, _targets(spec, ratio * spec.narrowest_transition), goal)
        if best.floor > _GOAL:
            return None
        peak = max(np.abs(values).max() for _, values in extremes(best.taps, spec.transitions))
        if peak <= 10 ** (spec.ripple_db / 20) and spec.is_met_by(best.taps):
            return [best.taps]
    return None


def _targets(spec: Specification, widest_transition: float) -> list[Target]:
    """Weighted so that an error of 1 just meets `spec`. Stopbands grow into wide transitions."""
    targets, spans = [], spec.spans
    for index, (band, (low, high)) in enumerate(zip(spec.bands, spans, strict=True)):
        if not band.passes and index > 0:
            low = min(low, spans[index - 1][1] + widest_transition)
        if not band.passes and index + 1 < len(spans):
            high = max(high, spans[index + 1][0] - widest_transition)
        least, most = spec.fir_limits(band)
        targets.append(Target((low, high), (least + most) / 2, 2 / (most - least)))
    return targets
