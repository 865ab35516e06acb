"""The limits that a key must keep, the weighing of the evidence, and the words for a refusal."""

from rtfilt.kernels.dtmf.company import Company
from rtfilt.kernels.dtmf.tones import Pair, decibels
from rtfilt.native.primitives import inline

SHORTEST_S = 0.029
MOST_OFFSET = 2.4
MOST_TWIST_DB = 15.0

ACCEPTED, LONE, QUIET, SHORT, LOW_OFF, HIGH_OFF, TWISTED, UNSTEADY, CROWDED, ECHO = range(10)

_REASONS = {
    LONE: "one tone alone: the other is {:.0f} dB weaker",
    QUIET: "too quiet: {:.1f} dBFS, and min_level_db is {min_level_db:g}",
    SHORT: f"too short: {{:.0f}} ms, and a key needs {1000 * SHORTEST_S:.0f}",
    LOW_OFF: f"the low tone is {{:+.1f}}% off its frequency, and the limit is {MOST_OFFSET}%",
    HIGH_OFF: f"the high tone is {{:+.1f}}% off its frequency, and the limit is {MOST_OFFSET}%",
    TWISTED: f"too much twist: {{:+.1f}} dB, and the limit is {MOST_TWIST_DB:.0f}",
    UNSTEADY: "noisy or unsteady: one tone is only {:.0f} dB above the sound near it",
    CROWDED: "like speech or music: another sound is at {:+.0f} dB against the tones",
    ECHO: "like an echo of the same key just before: {:+.0f} dB against it",
}
_LONE_DB = 25.0


def in_words(reason: int, figure: float, min_level_db: float) -> str:
    return _REASONS[reason].format(figure, min_level_db=min_level_db)


@inline
def level_db(pair: Pair) -> float:
    return decibels(pair.low.amplitude * pair.high.amplitude)


@inline
def twist_db(pair: Pair) -> float:
    return 2 * decibels(pair.high.amplitude / pair.low.amplitude)


@inline
def broken_limit(pair: Pair, hop_s: float, min_level_db: float) -> tuple[int, float]:
    """The first limit that the tones break, and their figure for it."""
    seconds, twist, level = (pair.end - pair.start) * hop_s, twist_db(pair), level_db(pair)
    if abs(twist) > _LONE_DB:
        return LONE, abs(twist)
    if seconds < SHORTEST_S:
        return SHORT, 1000 * seconds
    if abs(pair.low.offset) > MOST_OFFSET:
        return LOW_OFF, pair.low.offset
    if abs(pair.high.offset) > MOST_OFFSET:
        return HIGH_OFF, pair.high.offset
    if abs(twist) > MOST_TWIST_DB:
        return TWISTED, twist
    if level < min_level_db:
        return QUIET, level
    return ACCEPTED, 0.0


@inline
def evidence(pair: Pair, company: Company) -> float:
    """Above 0, the tones are a key."""
    clarity = min(pair.low.clarity_db, pair.high.clarity_db, 25.0)
    return 0.3 * (clarity - company.rival_db - company.newcomer_db - 33)


@inline
def chief_doubt(pair: Pair, company: Company) -> tuple[int, float]:
    clarity = min(pair.low.clarity_db, pair.high.clarity_db)
    other = max(company.rival_db, company.newcomer_db, company.harmonics_db)
    return (UNSTEADY, clarity) if clarity < -other else (CROWDED, other)
