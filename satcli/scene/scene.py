"""A scene is pixels and a sensor model."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from satcli.choices import ModelKind
from satcli.errors import BadInputError
from satcli.io import archive
from satcli.io.rasters.bands import picked_bands
from satcli.io.rasters.formats import open_raster
from satcli.io.rasters.masks import MaskedRaster, with_nodata
from satcli.io.rasters.raster import Raster
from satcli.io.stamps import Stamp, Stamps, digest_of, require_unchanged, stamp_of
from satcli.notices import collecting_warnings, record_warning, warn
from satcli.reports import Report
from satcli.scene.choice import Choice
from satcli.scene.history import UnsavedStep
from satcli.scene.sidecar import Step
from satcli.scene.staging import sampled_fingerprint
from satcli.sensors.base import SensorModel

_LISTING_SUFFIXES = (".vrt", ".til", ".imd", ".xml", ".dim")
# These hold no pixels, and which of them GDAL counts among a raster's files depends on its version.
_COMPANION_SUFFIXES = (*_LISTING_SUFFIXES, ".ovr", ".aux", ".json", ".rpb", ".txt", ".tfw", ".wld", ".prj")


def _from_here(path: Path, folder: Path) -> Path:
    return path if folder == Path.cwd() else folder / path


@dataclass(frozen=True)
class Scene:
    """An image with its sensor model. Either may be absent.

    ``name``, ``path``, ``model``, ``size``, ``report``, ``warnings`` and ``read`` are public; the rest may change.
    """

    name: str
    path: Path
    model: SensorModel | None = None
    raster_path: Path | None = None
    dataset: str | None = None
    stated_size: tuple[int, int] | None = None
    sources: tuple[Path, ...] = ()
    """Sidecars and headers that were read, beside the raster's own files."""
    steps: tuple[Step, ...] = ()
    stored_report: Report = field(default_factory=dict)
    notes: str | None = None
    computed: Raster | None = None
    """Pixels that a step computes on demand, in place of a file's."""
    unsaved: tuple[UnsavedStep, ...] = ()
    opening_warnings: tuple[str, ...] = ()
    src_nodata: float | None = None
    """A value that is no data although the raster does not say so: the user's, or the vendor's."""
    wanted: ModelKind | None = None
    choice: Choice | None = None
    headers: tuple[Path, ...] = ()
    why_no_model: str | None = None
    missing_tile: Path | None = None
    doubts: tuple[str, ...] = ()
    """Warnings that are kept back, since a step that replaces the model has no use for them."""
    objection: str | None = None
    """A refusal that is kept back likewise."""
    displaced: "Scene | None" = None
    """With an objection: the scene as its stale sidecar describes it, without pixels."""
    folder: Path = field(default_factory=Path.cwd, repr=False, compare=False)
    """What its relative paths count from."""
    stamp: Stamp | None = field(default=None, repr=False, compare=False)
    """Of the raster's file, when the scene was opened."""
    stamps: Stamps = field(default_factory=Stamps, repr=False, compare=False)
    """Of every file that has been read for it, from which a step records what its inputs were."""
    _opened: dict[tuple[Path, str | None], tuple[Raster, list[str]]] = field(
        default_factory=dict, repr=False, compare=False
    )

    def __post_init__(self) -> None:
        self.stamps.note(self.folder / file for file in (*self.sources, self.raster_path) if file)

    @property
    def report(self) -> Report:
        """The last step's report, as the command prints it with --json."""
        return self.unsaved[-1].report() if self.unsaved else self.stored_report

    @property
    def warnings(self) -> list[str]:
        """What the last step warned of."""
        return list(self.report.get("warnings", ()))

    @property
    def history(self) -> tuple[Step, ...]:
        """Every step so far, saved or not."""
        return (*self.steps, *(step.call.record(self.path) for step in self.unsaved))

    @property
    def is_map(self) -> bool:
        """Whether the pixels were resampled onto a map, and so no longer lie as the sensor took them."""
        return self.model is not None and self.model.kinds == ("map",)

    def read(self) -> "np.ma.MaskedArray[Any, Any]":
        """Return all the stored values as (bands, rows, cols), with no data masked."""
        pixels, valid = self.raster.read_exact(self.raster.info.window)
        return np.ma.MaskedArray(pixels, np.zeros(pixels.shape, bool) if valid is None else ~valid)

    @property
    def raster(self) -> Raster:
        """The pixels. They are opened on first use, since many commands need none."""
        if self.computed is not None:
            return self.computed
        if self.raster_path is None and self.missing_tile:
            raise BadInputError(
                f"{self.path}: has no pixels, since {self.missing_tile.name} does not lie beside it; put it there, "
                f"or attach another with: satcli init IMAGE --model-from {self.path}"
            )
        if self.raster_path is None:
            raise BadInputError(
                f"{self.path}: has no pixels; attach them with: satcli init IMAGE --model-from {self.path}"
            )
        file = self._from_here(self.raster_path)
        key = (file, self.dataset)
        if key not in self._opened:
            if not archive.exists(file):
                raise BadInputError(f"{self.path}: its raster {file} is missing")
            require_unchanged(archive.on_disk(file), self.stamp)
            with collecting_warnings() as messages:
                self._opened[key] = open_raster(*key), messages
            self.stamps.note(self._opened[key][0].files)
        raster, messages = self._opened[key]
        for message in messages:
            record_warning(message)
        if self.stated_size not in (None, raster.info.size):
            raise BadInputError(
                f"{self.path}: describes {self.stated_size} columns and rows, but {raster.path} has {raster.info.size}"
            )
        if (model := self.model) and model.has_blanks:
            raster = MaskedRaster(raster, lambda window, _: model.holds_picture(window))
        return with_nodata(raster, self.src_nodata)

    def with_bands(self, numbers: Sequence[int]) -> "Scene":
        """Return the scene with only these bands, counted from 1, in this order. With none it has them all."""
        if not numbers:
            return self
        return replace(self, computed=picked_bands(self.raster, [self.raster.band_index(number) for number in numbers]))

    def vouched(self) -> "Scene":
        """Say what was kept back on opening, and return the scene that has those warnings on record."""
        if self.objection:
            raise BadInputError(self.objection)
        for message in self.opening_warnings:
            record_warning(message)
        for message in self.doubts:
            warn(message)
        return replace(self.anchored(), doubts=(), opening_warnings=(*self.opening_warnings, *self.doubts))

    @property
    def has_pixels(self) -> bool:
        """Whether there are pixels to read."""
        return self.computed is not None or (
            self.raster_path is not None and archive.exists(self._from_here(self.raster_path))
        )

    @property
    def size(self) -> tuple[int, int] | None:
        """(cols, rows), where the pixels or the model tell."""
        if self.stated_size is None and self.has_pixels:
            return self.raster.info.size
        return self.stated_size or (self.model.size if self.model else None)

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file that the scene was made from."""
        own = (*self.sources, *(self.raster.files if self.has_pixels and self.computed is None else ()))
        read_by_steps = [_from_here(file, step.call.folder) for step in self.unsaved for file in step.call.inputs]
        of_model = map(Path, self.model.files if self.model else ())
        return (*map(self._from_here, own), *read_by_steps, *(file for file in of_model if file.is_file()))

    def _from_here(self, path: Path) -> Path:
        return _from_here(path, self.folder)

    def anchored(self) -> "Scene":
        """Return the scene with paths that hold in the current folder, which may have changed since it was opened."""
        return replace(
            self,
            path=self._from_here(self.path),
            raster_path=self.raster_path and self._from_here(self.raster_path),
            sources=tuple(map(self._from_here, self.sources)),
            headers=tuple(map(self._from_here, self.headers)),
            folder=Path.cwd(),
        )

    @property
    def opened_with(self) -> dict[str, Any]:
        """The choices with which the scene was opened, which a step records among its options."""
        return {"name": self.name, "dataset": self.dataset, "model": self.wanted, "src_nodata": self.src_nodata}

    @property
    def pixel_keys(self) -> dict[str, Any]:
        """What a sidecar that points to these pixels keeps of them, beside their path and size."""
        return {"raster_fingerprint": self.raster_fingerprint, "src_nodata": self.src_nodata}

    @property
    def raster_fingerprint(self) -> str | None:
        """A fingerprint of the pixels' file, and of the segments, tiles or sources that it stands for."""
        if self.raster_path is None or not self.has_pixels:
            return None
        path = self.raster_path
        own = "folder" if path.is_dir() else sampled_fingerprint(path)
        if not path.is_dir() and path.suffix.lower() not in _LISTING_SUFFIXES:
            return own
        # GDAL may list one source under two spellings, depending on how the VRT itself was named.
        parts = {file.resolve() for file in replace(self, stated_size=None).raster.files if file.is_file()}
        prints = sorted(sampled_fingerprint(file) for file in parts if file.suffix.lower() not in _COMPANION_SUFFIXES)
        return f"{own}:{digest_of(' '.join(prints).encode())}"

    def pixels_alone(self) -> "Scene":
        """Return a scene that opens the same file anew, from any folder, and can be sent to another process."""
        assert self.raster_path and self.computed is None
        file = self._from_here(self.raster_path).absolute()
        return Scene(self.name, file, None, file, self.dataset, src_nodata=self.src_nodata, stamp=self.stamp)

    def in_file(self, path: Path) -> "Scene":
        """Return the scene whose pixels have been written to that file."""
        return replace(
            self,
            computed=None,
            raster_path=path,
            dataset=None,
            stated_size=None,
            stamp=stamp_of(path),
            src_nodata=None,
            _opened={},
        )

    def require_model(self, partial: bool = False) -> SensorModel:
        """Return the model, or refuse a scene without one. ``partial`` admits a model that has yet to be oriented."""
        if self.model is None:
            why = f" ({self.why_no_model})" if self.why_no_model else ""
            raise BadInputError(f"{self.path}: has no sensor model{why}; give it one with satcli init")
        if self.model.missing and not (partial and self.size):
            raise BadInputError(f"{self.path}: {self.model.missing}")
        return self.model

    def require_size(self) -> tuple[int, int]:
        """Return (cols, rows), or refuse a scene whose size nothing tells."""
        if self.size is None:
            raise BadInputError(f'{self.path}: has no pixels and no size; add "cols" and "rows" to the sidecar')
        return self.size
