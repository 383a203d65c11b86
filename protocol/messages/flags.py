"""Every flag code, with how bad it is, what it does to the products, and what a crew should do."""

from enum import StrEnum
from typing import Literal, Self

Severity = Literal["warning", "fault"]

Effect = Literal["none", "corrected", "left out", "dropped"]
"""What becomes of a flagged sensor. One that is "left out" stays in use if most of the group
shares its fault, since nothing would be gained. One that is "dropped" never does."""


class FlagCode(StrEnum):
    """The table of flags, worst first. Messages hold the code as text, so that a hub still shows
    one that only a newer node knows."""

    severity: Severity
    effect: Effect
    advice: str

    def __new__(cls, code: str, severity: Severity, effect: Effect, advice: str) -> Self:
        member = str.__new__(cls, code)
        member._value_ = code
        member.severity, member.effect, member.advice = severity, effect, advice
        return member

    DEAD = "dead", "fault", "dropped", "check the plug, the cable and the geophone"
    GAP = "gap", "fault", "none", "check the cable, the power and the link"
    BAND = "band", "fault", "none", "raise the rate, or lower the band"
    TIMING = "timing", "fault", "left out", "check the digitizer's clock"
    SWAPPED = "swapped", "fault", "corrected", "check the leads and the channel list"
    REVERSED = "reversed", "fault", "corrected", "check the leads"
    CLIPPED = "clipped", "warning", "left out", "lower the gain, or move the shot away"
    GAIN = "gain", "warning", "corrected", "check the gain and the planting"
    NOISY = "noisy", "warning", "left out", "replant the sensor, and check its cable"
    SPIKY = "spiky", "warning", "left out", "look for a loose or wet connector"
    HUM = "hum", "warning", "left out", "look for leakage, or a power line by the cable"
    ROTATED = "rotated", "warning", "corrected", "turn it"
    TILTED = "tilted", "warning", "corrected", "replant it plumb"
    UNLOCKED = "unlocked", "warning", "none", "give the GPS antenna a view of the sky"
    JITTER = "jitter", "warning", "none", "take the samples from a source with finer stamps"
    UNDERSAMPLED = (
        "undersampled",
        "warning",
        "none",
        "move them closer, or lower the band's top",
    )


FLAG_CODES: dict[str, FlagCode] = {code.value: code for code in FlagCode}


def severity_of(code: str) -> Severity:
    """How bad a flag is. An unknown code is a warning."""
    return FLAG_CODES[code].severity if code in FLAG_CODES else "warning"
