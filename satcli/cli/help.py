"""How a command's help is laid out, and where it points for more."""

import click

SIDECAR = (
    "A sidecar is a small JSON file that holds a scene's sensor model, its history and its last report. It lies beside an "
    "image as IMAGE.json, or stands alone and points to one. Give it to any command in place of the image."
)
TOPICS = {
    "info": ("scenes", "formats", "weather"),
    "assess": ("radiometry",),
    "quicklook": ("scenes",),
    "destripe": ("radiometry",),
    "restore": ("quality", "designs"),
    "calibrate": ("calibration",),
    "align-bands": ("compositing",),
    "init": ("sidecar", "telemetry", "formats", "scenes"),
    "fit-orbit": ("telemetry", "formats", "weather", "conventions"),
    "fit-rpc": ("formats",),
    "register-landmarks": ("refining", "weather"),
    "match": ("refining", "tables"),
    "bundle-adjust": ("refining", "tables"),
    "locate": ("tables", "conventions"),
    "project": ("tables", "conventions"),
    "intersect": ("tables", "refining"),
    "rectify": ("terrain", "conventions", "scenes"),
    "pansharpen": ("compositing",),
    "mosaic": ("compositing", "terrain"),
    "stereo": ("surfaces",),
    "simulate-quality": ("designs", "quality"),
    "measure-quality": ("quality",),
}
"""The manual's pages for each command."""

# The options that commands share, by their keywords. A group is made only if the command has its first option.
_GROUPS = {
    "Satellite's logs": (
        *("ephemeris", "tle", "satellite", "ephemeris_frame", "velocity_frame", "attitude", "attitude_frame"),
        *("quaternion_order", "quaternion_sense", "start_attitude_deg", "time_scale", "ut1_utc_s"),
    ),
    "Map grid": ("like", "crs", "res", "bounds"),
    "Terrain": ("dem", "dem_heights", "geoid", "height_m"),
    "Opening scenes": ("dataset", "name", "model", "src_nodata", "allow_empty"),
    "Output": ("as_json", "output", "overwrite", "co", "cog", "skip_existing", "strict", "verbose"),
    "Running": ("threads", "jobs", "scheduler", "help"),
}


def option_groups(command: click.Command, ctx: click.Context) -> dict[str, list[tuple[str, str]]]:
    """Return each option's flags and help under titles: the command's own first, and then those that it shares."""
    options = [param for param in command.get_params(ctx) if isinstance(param, click.Option)]
    names = {option.name for option in options}
    titles = {name: title for title, members in _GROUPS.items() if members[0] in names for name in members}
    groups: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Options", *_GROUPS)}
    for option in options:
        if record := option.get_help_record(ctx):
            groups[titles.get("help" if "--help" in option.opts else str(option.name), "Options")].append(record)
    return {title: records for title, records in groups.items() if records}


def closing_words(command: str) -> str:
    """Return what ends a command's help."""
    pages = "\n".join(f"  man satcli-{topic}" for topic in (*TOPICS[command], "reports", "pipelines"))
    return f"{SIDECAR}\n\n\b\nSee also:\n{pages}"
