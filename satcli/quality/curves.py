"""An MTF as the table of values that reports hold."""

from dataclasses import dataclass

from satcli.arrays import Floats


@dataclass(frozen=True)
class MtfCurve:
    """The MTF across and along the track, at frequencies in cycles a pixel."""

    cycles_px: Floats
    across: Floats
    along: Floats
    """These are frequencies in cycles a pixel, and the MTF at each across and along the track."""
