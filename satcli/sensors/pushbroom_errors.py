"""The names of a pushbroom's corrections, and how large each is on satellites of every class."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from satcli.sensors.parameters import ErrorClass, ErrorGroups, widenings

POSITION_AXES = ("along", "across", "down")
ATTITUDE_AXES = ("roll", "pitch", "yaw")
LINE_PERIOD = "line_period_ppm"
CLOCK = "clock_offset_s"
FOCAL_LENGTH = "focal_length_ppm"
_PER_SECOND = ("", "_s", "_s2", "_s3")

# What good telemetry is off by, for each power of time: GPS or tracking, and star sensors with their mounting.
POSITION_SIGMA = (100.0, 0.02, 2e-4, 2e-6)
ATTITUDE_SIGMA = (5e-3, 3e-7, 1e-8, 2e-10)
# Further than this, the time or the camera is another scene's.
MAX_CLOCK_OFFSET_S = 120.0
MAX_FOCAL_LENGTH_PPM = 3e5


@cache
def position_terms(power: int) -> tuple[str, ...]:
    """Name the position correction's three parameters for one power of time."""
    return tuple(f"{axis}_m{_PER_SECOND[power]}" for axis in POSITION_AXES)


@cache
def attitude_terms(power: int) -> tuple[str, ...]:
    """Name the attitude correction's three parameters for one power of time."""
    return tuple(f"{axis}_rad{_PER_SECOND[power]}" for axis in ATTITUDE_AXES)


TERMS = {LINE_PERIOD, CLOCK, FOCAL_LENGTH}
TERMS |= {name for power in range(4) for name in (*position_terms(power), *attitude_terms(power))}


def _drift_classes() -> tuple[ErrorClass, ...]:
    """A drift's higher powers are of its own class or better, since a steady satellite does not swerve."""
    factors = (3, 10, 30, 100, 300, 1000, 3000, 10_000)
    # Each shape has a share, and the size of each power from the first, relative to the class.
    shapes = ((0.55, (1,)), (0.2, (1, 0.2)), (0.15, (1, 1)), (0.1, (1, 1, 1)))
    return tuple(
        ErrorClass(
            0.55 / len(factors) * share,
            {
                name: factor * size * ATTITUDE_SIGMA[power]
                for power, size in enumerate(sizes, start=1)
                for name in attitude_terms(power)
            },
        )
        for factor in factors
        for share, sizes in shapes
    )


ERROR_GROUPS: ErrorGroups = {
    "roll": widenings(["roll_rad"], {0.02: 0.15, 0.1: 0.05, 0.4: 0.05}),
    "pitch": widenings(["pitch_rad"], {0.02: 0.15, 0.1: 0.02, 0.4: 0.005}),
    "yaw": widenings(["yaw_rad"], {0.02: 0.15, 0.1: 0.05, 0.4: 0.01}),
    "drift": _drift_classes(),
    "position": widenings(position_terms(0), {1500: 0.1}),
    "clock": widenings([CLOCK], {1: 0.08, 8: 0.05, 40: 0.04}),
    "focal_length": widenings([FOCAL_LENGTH], {1e3: 0.06, 1e4: 0.06, 6e4: 0.04}),
    "line_period": widenings([LINE_PERIOD], {1e3: 0.01, 1e4: 0.005, 1e5: 0.005}),
}


def _with_odds(classes: Sequence[ErrorClass], factor: float) -> list[ErrorClass]:
    total = 1 + (factor - 1) * sum(each.share for each in classes)
    return [replace(each, share=factor * each.share / total) for each in classes]


# A satellite that logs no attitude is seldom of the best class in any respect.
UNLOGGED_ERROR_GROUPS: ErrorGroups = {name: _with_odds(classes, 8) for name, classes in ERROR_GROUPS.items()}
