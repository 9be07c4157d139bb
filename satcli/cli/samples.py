"""The simulated files that the examples and tutorials read."""

import filecmp
import shutil
from pathlib import Path

import satcli
from satcli.errors import UsageError

_FOLDER = "sample_data"


def copy_samples() -> Path:
    """Copy them into the current folder, and return their folder. No file is replaced."""
    package, target = Path(satcli.__file__).parent, Path(_FOLDER)
    # A wheel has them in the package, and a clone beside it.
    source = package / _FOLDER if (package / _FOLDER).is_dir() else package.parent / _FOLDER
    files = [file for file in sorted(source.iterdir()) if file.is_file() and file.suffix != ".py"]
    for file in files:
        if (target / file.name).exists() and not filecmp.cmp(file, target / file.name, shallow=False):
            raise UsageError(
                f"{target / file.name}: is there already, and differs; move it, or start in an empty folder"
            )
    target.mkdir(exist_ok=True)
    for file in files:
        if not (target / file.name).exists():
            shutil.copyfile(file, target / file.name)
    return target
