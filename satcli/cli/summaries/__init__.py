"""Reports in words, for a person at a terminal: the verdict first, and the rest left to --json."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from satcli.cli.summaries import geometry, images, quality
from satcli.cli.summaries.words import counted
from satcli.reports import Report

_WRITERS: dict[str, Callable[[Report], Iterator[str]]] = {
    "info": geometry.info,
    "assess": images.assess,
    "archive": images.archive,
    "quicklook": images.quicklook,
    "destripe": images.destripe,
    "restore": quality.restore,
    "calibrate": images.calibrate,
    "align-bands": images.align_bands,
    "init": geometry.init,
    "fit-orbit": geometry.fit_orbit,
    "fit-rpc": geometry.fit_rpc,
    "register-landmarks": geometry.register_landmarks,
    "match": geometry.match,
    "locate": geometry.conversion,
    "project": geometry.conversion,
    "intersect": geometry.intersect,
    "rectify": images.rectify,
    "pansharpen": images.pansharpen,
    "mosaic": images.mosaic,
    "stereo": images.stereo,
    "simulate-quality": quality.simulate,
    "measure-quality": quality.measure,
}


def _laid_out(title: str, report: Report, lines: Iterable[str]) -> list[str]:
    if report.get("skipped") is True:
        return [f"{title}: up to date, and kept"]
    verdict, *details = lines
    doubts = f", with {counted(len(report['warnings']), 'warning')}" if report["warnings"] else ""
    return [f"{title}: {verdict}{doubts}", *(f"  {line}" for line in details)]


def summary(step: str, title: str, report: Report) -> list[str]:
    """Return the lines that sum up one report of a command."""
    return _laid_out(title, report, _WRITERS[step](report))


def block_summary(names: Sequence[str], reports: Sequence[Report]) -> list[str]:
    """Return the lines that sum up all the scenes of one adjustment."""
    title = names[0] if len(names) == 1 else counted(len(names), "scene")
    return _laid_out(title, reports[0], geometry.block(names, reports))
