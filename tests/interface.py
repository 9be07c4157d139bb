"""What scripts rely on: flags, report keys and Python signatures.

`python tests/interface.py > tests/released/VERSION.json`, in an empty folder, records the installed release's.
"""

import contextlib
import inspect
import io
import json
import shlex
from pathlib import Path

import click

import satcli
from satcli.cli.main import cli, run

SAMPLES = Path(__file__).parents[1] / "sample_data"
ORBIT = (
    "--ephemeris S/ephemeris.csv --attitude S/attitude.csv --sensor kompsat1-eoc --first-line-time 2026-03-20T02:00:20Z"
)
# In order, since some read what others wrote. S is the folder of samples.
CALLS = [
    "info S/disk.tif",
    "assess S/kitsat1.tif",
    "quicklook S/town.tif",
    "destripe S/kitsat1.tif",
    "init S/disk.tif --sensor gk2a",
    f"fit-orbit {ORBIT} --rows 1000 --at-row 5 -o pass.json",
    "fit-orbit --ephemeris S/ephemeris.csv",
    "fit-rpc pass.json",
    "register-landmarks S/disk.tif",
    "rectify S/disk.tif --crs EPSG:4326 --bounds 110,10,150,50 --res 0.15 -o map.tif",
    "match S/disk.tif --reference map.tif --count 100",
    "bundle-adjust S/left.json S/right.json --gcps S/control.csv --check S/check.csv -o adjusted/",
    "locate S/left.json --points S/check.csv",
    "project S/left.json --points S/check.csv",
    "intersect S/left.json S/right.json --points S/check.csv",
    "simulate-quality --design S/reference-camera.toml",
    "simulate-quality S/town.tif --mtf 0.15 --snr 200 --oversampling 3 --compression 3 -o soft.tif",
    "measure-quality soft.tif",
    "restore soft.tif",
    "stereo S/fore.tif S/aft.tif --reference S/hills.tif",
    "calibrate S/town.tif --to radiance --gain 0.05",
    "align-bands S/bands.tif",
    "pansharpen S/pan.tif S/colour.tif",
    "mosaic S/fore.tif S/aft.tif --dem S/hills.tif --balance",
]


def flags():
    context, found = click.Context(cli), {}
    for name in cli.list_commands(context):
        for option in cli.get_command(context, name).params:
            default = option.default if isinstance(option.default, str | int | float) else None
            for flag in (*option.opts, *option.secondary_opts) if isinstance(option, click.Option) else ():
                kind = "flag" if option.is_flag else "repeated" if option.multiple else "value"
                choices = list(getattr(option.type, "choices", ()))
                found[f"{name} {flag}"] = [kind, None if option.is_flag else default, *choices]
    return found


def _keys(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in _keys(item, prefix)}
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in (prefix + name, *_keys(item, f"{prefix}{name}."))}
    return set()


def report_keys():
    found = {}
    for call in CALLS:
        with contextlib.redirect_stdout(io.StringIO()) as out:
            assert run([*(word.replace("S/", f"{SAMPLES}/") for word in shlex.split(call)), "--json"]) == 0
        found[call] = sorted(_keys(json.loads(out.getvalue().splitlines()[0])["report"]))
    return found


def signatures():
    model = satcli.open_scene(SAMPLES / "disk.tif").model
    functions = {name: value for name in satcli.__all__ if inspect.isfunction(value := getattr(satcli, name))}
    functions |= {f"model.{name}": getattr(model, name) for name in ("locate", "locate_on", "project")}
    functions["terrain.heights"] = satcli.open_terrain().heights
    return {
        name: [[p.name, p.kind.name, p.default is p.empty] for p in inspect.signature(function).parameters.values()]
        for name, function in functions.items()
    }


if __name__ == "__main__":
    parts = {"names": {"all": satcli.__all__}, "flags": flags(), "keys": report_keys(), "signatures": signatures()}
    blocks = [
        f'"{title}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for title, part in parts.items()
    ]
    print("{" + ",\n".join(blocks) + "}")
