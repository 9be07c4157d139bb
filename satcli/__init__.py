"""Satellite images to maps.

The names in ``__all__`` are the public Python interface; see man/python.md. Everything else is internal.
"""

from importlib import import_module
from typing import Any

from satcli.errors import BadInputError, NoAnswerError, SatcliError, UsageError

__version__ = "0.1.0"

# Loaded on first use, so that the command line starts without numpy.
_LAZY = {
    "destripe": "satcli.api.released",
    "rectify": "satcli.api.released",
    "register_landmarks": "satcli.api.released",
    "open_scene": "satcli.scene.scene",
    "open_terrain": "satcli.io.rasters.dem",
}

__all__ = ["BadInputError", "NoAnswerError", "SatcliError", "UsageError", "__version__"]
__all__ += list(_LAZY)


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'satcli' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)
