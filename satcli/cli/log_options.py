"""The options by which fit-orbit and init take a satellite's own logs."""

import click

from satcli import choices
from satcli.cli import options as shared

logs = shared.together(
    shared.file(
        "--ephemeris",
        "A table of time,x_m,y_m,z_m, with or without vx_m_s,vy_m_s,vz_m_s, or of time,lat,lon,height; "
        "an STK report; or a CCSDS OEM. Earth-fixed and in UTC, unless the file or the options below say otherwise.",
    ),
    shared.file("--tle", "Two-line elements, from which the position is predicted."),
    click.option(
        "--satellite", metavar="NAME|NUMBER", help="Which satellite, where the elements or the OEM list several."
    ),
    click.option(
        "--ephemeris-frame",
        type=shared.choice(choices.EphemerisFrame),
        help="The axes of the ephemeris.  [default: as the file states, else earth-fixed if its motion agrees]",
    ),
    click.option(
        "--velocity-frame",
        type=shared.choice(choices.VelocityFrame),
        help="The kind of velocity in the ephemeris.  [default: detected]",
    ),
    click.option(
        "--attitude",
        metavar="FILE|none",
        help="A table of angles, rates or quaternions, which may be the ephemeris too; none takes the attitude as zero.",
    ),
    click.option(
        "--attitude-frame",
        type=shared.choice(choices.LoggedAttitudeFrame),
        help="The axes that the attitude is given on.  [default: as the file states, else orbit; detected for quaternions]",
    ),
    click.option(
        "--quaternion-order",
        type=shared.choice(choices.QuaternionOrder),
        help="Where the scalar is among the four columns.  [default: as the file states, else detected]",
    ),
    click.option(
        "--quaternion-sense",
        type=shared.choice(choices.QuaternionSense),
        help="Which way the quaternions turn a vector.  [default: as the file states, else detected]",
    ),
    click.option(
        "--start-attitude-deg",
        type=shared.Numbers(3),
        metavar="ROLL,PITCH,YAW",
        help="The angles from which rates are integrated, one interval before the first record.  [default: zero]",
    ),
    click.option(
        "--time-scale",
        type=shared.choice(choices.TimeScale),
        help="The clock of the tables, and of the image's time unless that has a zone or Z.  "
        "[default: as each file states, else utc]",
    ),
    click.option(
        "--ut1-utc-s",
        type=shared.Number(-1, 1),
        metavar="SECONDS",
        help="UT1 less UTC on the day, for a TLE or inertial axes; each 0.1 s is up to 46 m.  [default: 0]",
    ),
)
