"""Choose among the readings of a log's quaternions, or refuse to."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from satcli.choices import QuaternionOrder
from satcli.errors import BadInputError, NoAnswerError
from satcli.notices import argument, warn
from satcli.orbit.frames import INERTIAL_FRAMES
from satcli.orbit.plausibility import Outcome, Reading

_KEYWORDS = {"frame": "attitude_frame", "order": "quaternion_order", "sense": "quaternion_sense"}
# The lead in score by which one reading is clearly better than another: odds of 50 to 1.
_CLEAR_LEAD = np.log(50)
# A smaller lead is enough to warn of a stated reading.
_FAIR_LEAD = np.log(10)
# Each part of a reading that is not the customary one must overcome these odds too.
_UNUSUAL = np.log(5)
# The right reading may be none of these, as when the mounting is not stated. So a winner must also beat chance.
_MIN_SCORE = np.log(100)
_MIN_CUSTOMARY_SCORE = np.log(20)
# Two readings that differ by less than this give the same model.
_SAME_RAD = 2e-5
# Custom prevails only within this angle of the nadir, unless the frame is stated.
_CUSTOMARY_OFF_NADIR_DEG = 60
_CUSTOMARY_FRAMES = ("earth-fixed", "orbit")


class Custom(NamedTuple):
    """What is to be expected of a log, short of a statement."""

    order: QuaternionOrder
    """The usual one under its columns' names."""
    inertial: str | None
    """The only inertial frame that it could be in, where that is known."""
    prevails: bool
    """Whether the customary reading is taken in doubt, with a warning, rather than refused."""


class Chosen(NamedTuple):
    """A reading, and whether physics showed it to be right rather than leaving it to custom."""

    reading: Reading
    is_shown: bool


def _flags(reading: Reading, parts: Sequence[str]) -> str:
    """The arguments that state these parts of a reading. Physics cannot name an inertial frame, so both are offered."""
    values = reading._asdict() | ({"frame": "teme or j2000"} if reading.frame in INERTIAL_FRAMES else {})
    return " ".join(f"{argument(_KEYWORDS[part])} {values[part]}" for part in parts)


def _differences(readings: Sequence[Reading]) -> list[str]:
    return [
        part for part, values in zip(Reading._fields, zip(*readings, strict=True), strict=True) if len(set(values)) > 1
    ]


def _are_twins(one: Reading, other: Reading) -> bool:
    """Physics cannot choose between the inertial frames, nor between the senses on orbit axes: one looks to each side."""
    frames = {one.frame, other.frame}
    is_inertial_pair = frames <= set(INERTIAL_FRAMES) and one.sense == other.sense
    return one.order == other.order and (is_inertial_pair or frames <= {"orbit", "ground-track"})


def _view(outcome: Outcome) -> str:
    return f"{outcome.off_nadir_deg:.1f}° off the nadir and {outcome.off_track_deg:.1f}° off the track"


class _Choice:
    """The readings that are left open by what the user and the file have ``fixed``, which is keyed by part."""

    def __init__(
        self,
        outcomes: Mapping[Reading, Outcome],
        fixed: Mapping[str, str],
        custom: Custom,
        label: str,
    ) -> None:
        self._outcomes, self._fixed, self._custom, self._label = outcomes, fixed, custom, label
        # Ground-track axes lie too near the orbit's to be detected.
        frames = {*_CUSTOMARY_FRAMES, *([custom.inertial] if custom.inertial else INERTIAL_FRAMES), fixed.get("frame")}
        considered = [one for one in outcomes if one.frame in frames]
        self._names_inertial = custom.inertial is not None or "frame" in fixed
        self._ranked = sorted((one for one in considered if outcomes[one].sees_earth), key=self._weight, reverse=True)
        self._open = [one for one in self._ranked if not self._contradicted(one)]

    def _contradicted(self, reading: Reading) -> list[str]:
        return [part for part, value in self._fixed.items() if getattr(reading, part) != value]

    def _unusual_parts(self, reading: Reading) -> int:
        frames = (self._custom.inertial or "earth-fixed", "orbit")
        usual = {"frame": frames, "order": (self._custom.order,), "sense": ("body-to-frame",)}
        return sum(not (part in self._fixed or value in usual[part]) for part, value in reading._asdict().items())

    def _weight(self, reading: Reading) -> float:
        return float(self._outcomes[reading].score - _UNUSUAL * self._unusual_parts(reading))

    def _beats_chance(self, reading: Reading) -> bool:
        if self._unusual_parts(reading):
            return bool(self._outcomes[reading].score >= _MIN_SCORE)
        return "frame" in self._fixed or bool(self._outcomes[reading].score >= _MIN_CUSTOMARY_SCORE)

    def _better(self, than: Reading | None) -> str | None:
        """Describe a reading that contradicts what is stated, if it is much more plausible."""
        score = self._weight(than) if than else -np.inf
        for other in self._ranked:
            parts, outcome = self._contradicted(other), self._outcomes[other]
            if than and _are_twins(than, other):
                continue
            # On orbit axes the other order only swaps small angles, and one of them may well fit better by chance.
            lead = _FAIR_LEAD + (_CLEAR_LEAD if than and than.frame == other.frame == "orbit" else 0)
            if parts and self._weight(other) > max(score + lead, _MIN_CUSTOMARY_SCORE):
                return f"they are much more plausible with {_flags(other, parts)}, which looks {_view(outcome)}"
        return None

    def _contenders(self) -> list[Reading]:
        """The best open reading, and those that it does not clearly beat and that give another model."""
        best, *others = self._open
        return [best] + [
            other
            for other in others
            if (_are_twins(best, other) or self._weight(other) > self._weight(best) - _CLEAR_LEAD)
            and np.abs(self._outcomes[other].body_to_orbit - self._outcomes[best].body_to_orbit).max() > _SAME_RAD
        ]

    def _listed(self, readings: Sequence[Reading], parts: Sequence[str]) -> str:
        views = {_flags(one, parts): _view(self._outcomes[one]) for one in reversed(readings)}
        return "; ".join([f"{flags} ({view})" for flags, view in reversed(views.items())][:3])

    def _in_doubt(self, contenders: list[Reading]) -> Reading:
        """Take the customary reading with a warning if it is among the contenders, and otherwise refuse."""
        unstated = [part for part in Reading._fields if part not in self._fixed]
        customary = [
            one
            for one in contenders
            if self._custom.prevails
            and not self._unusual_parts(one)
            and one.frame not in INERTIAL_FRAMES
            and (_are_twins(one, contenders[0]) or self._weight(one) > self._weight(contenders[0]) - _UNUSUAL)
            and ("frame" in self._fixed or self._outcomes[one].off_nadir_deg < _CUSTOMARY_OFF_NADIR_DEG)
        ]
        parts = _differences(contenders) or unstated
        if (better := self._better(contenders[0])) and not customary:
            raise NoAnswerError(f"{self._label}: no reading of its quaternions fits what is stated; {better}")
        if len(customary) == 1:
            chosen = customary[0]
            others = self._listed([one for one in contenders if one != chosen], parts)
            doubt = f"they could as well mean {others}" if others else "nothing in their motion bears that out"
            if not better:  # which has a warning of its own
                warn(
                    f"{self._label}: its quaternions are read as usual, and look {_view(self._outcomes[chosen])}, "
                    f"but {doubt}; if the usual reading is right, say so with {_flags(chosen, parts)}"
                )
            return chosen
        if not self._beats_chance(contenders[0]):
            raise BadInputError(
                f"{self._label}: no reading of its quaternions is clearly right; check the camera's mounting_deg, "
                f"and give {', '.join(argument(_KEYWORDS[part]) for part in unstated)}. "
                f"The likeliest: {self._listed(contenders, unstated)}"
            )
        if parts == ["frame"] and all(one.frame in INERTIAL_FRAMES for one in contenders):
            raise self._unnamed(contenders[0])
        raise BadInputError(
            f"{self._label}: its quaternions can be read in several ways; say which: {self._listed(contenders, parts)}"
        )

    def _unnamed(self, reading: Reading) -> BadInputError:
        return BadInputError(
            f"{self._label}: its quaternions are on inertial axes, and only their source can say which; "
            f"give {_flags(reading, ['frame'])}"
        )

    def chosen(self) -> Chosen:
        """Return the reading to use."""
        if not self._open:
            way_out = self._better(None) or "check the camera's mounting_deg, the times and the ephemeris"
            how = "as they are stated" if self._fixed else "however they are read"
            raise NoAnswerError(f"{self._label}: with its quaternions {how}, the camera sees no ground; {way_out}")
        contenders = self._contenders()
        best = contenders[0]
        is_shown = len(contenders) == 1 and self._beats_chance(best)
        if not is_shown:
            best = self._in_doubt(contenders)
        elif best.frame in INERTIAL_FRAMES and not self._names_inertial:
            raise self._unnamed(best)
        if better := self._better(best):
            warn(
                f"{self._label}: as stated, its quaternions look {_view(self._outcomes[best])}; {better}. "
                "Chance can do that, so ask their source"
            )
        return Chosen(best, is_shown)


def choose_reading(
    outcomes: Mapping[Reading, Outcome],
    fixed: Mapping[str, str],
    custom: Custom,
    label: str,
) -> Chosen:
    """Return the one plausible reading among those with the ``fixed`` frame, order or sense.

    Raises BadInputError where there are several, and NoAnswerError if none sees the Earth or fits what is stated.
    A stated reading that is much less plausible than another draws a warning. ``label`` names the log in messages.
    """
    return _Choice(outcomes, fixed, custom, label).chosen()
