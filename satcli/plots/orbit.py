"""The elements at each record with their series, the fit's residuals, the attitude and the ground track."""

import numpy as np

from satcli.adjustment.orbit_fit import body_to_orbit, residuals_m
from satcli.orbit.elements import Elements
from satcli.orbit.rotations import angles_of
from satcli.plots.figures import BLUE, GREEN, ORANGE, label, new_figure, save, styled
from satcli.plots.ground_track import draw_ground_track
from satcli.scene.outputs import Output
from satcli.sensors.pushbroom import ATTITUDE_AXES, POSITION_AXES
from satcli.sensors.telemetry import OrbitFit

_COLOURS = (BLUE, ORANGE, GREEN)
_TIME = "seconds from the centre"


@styled
def plot_orbit(name: str, fit: OrbitFit, output: Output) -> None:
    """Draw the elements, the residuals and the attitude against time, and the ground track."""
    title = (
        f"{name}: {len(fit.near.times_ns)} records, {fit.findings.velocity_frame} velocity, {fit.representation} orbit"
    )
    figure, axes = new_figure(title, "ABCII;DEFII;GHHII", 18, 8.5)
    times_s = fit.near.seconds(fit.epoch_ns)
    even_s = np.linspace(times_s[0], times_s[-1], 300)
    measured = Elements.of_state(fit.near.position_m, fit.near.velocity_m_s)
    for elements, at_s, style in (
        (measured, times_s, {"marker": ".", "linestyle": "", "color": BLUE, "label": "records"}),
        (fit.series.at(even_s), even_s, {"color": ORANGE, "label": "power series"}),
    ):
        panels = {
            "A": ("Semi-major axis", "km", elements.a_m / 1000),
            "B": ("Eccentricity", "", np.abs(elements.eccentricity)),
            "C": ("Inclination", "degrees", np.degrees(elements.inclination_rad)),
            "D": ("Longitude of the node", "degrees", np.degrees(np.unwrap(elements.node_rad))),
            "E": ("Argument of perigee", "degrees", np.degrees(np.unwrap(np.angle(elements.eccentricity)))),
        }
        for panel, (heading, unit, values) in panels.items():
            axes[panel].plot(at_s - fit.centre_s, values, **style)  # type: ignore[arg-type]
            axes[panel].ticklabel_format(useOffset=False)
            label(axes[panel], heading, _TIME, unit)
    for panel, heading, of_series in (
        ("F", "Misfit of the power series", True),
        ("G", "Misfit of the orbit in use", False),
    ):
        for values, axis, colour in zip(residuals_m(fit, of_series), POSITION_AXES, _COLOURS, strict=True):
            axes[panel].plot(times_s - fit.centre_s, values, ".", color=colour, label=axis)
        label(axes[panel], heading, _TIME, "m")
    if model := fit.model:
        at_s = model.time_s(np.linspace(0, model.rows - 1, 2000))
        angles = np.unwrap(angles_of(body_to_orbit(model, at_s)))
        for values, axis, colour in zip(angles, ATTITUDE_AXES, _COLOURS, strict=True):
            text = f"{axis}, mean {np.degrees(values.mean()):.4f}°"
            axes["H"].plot(at_s - fit.centre_s, 1e6 * (values - values.mean()), color=colour, label=text)
        label(axes["H"], "Attitude during the image, less its mean", _TIME, "µrad")
    else:
        axes["H"].set_visible(False)
    draw_ground_track(axes["I"], fit)
    save(figure, output)
