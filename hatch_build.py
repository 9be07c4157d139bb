"""What a wheel needs beyond the source: the manual as man pages, the samples, and if possible the compiled kernel."""

import compileall
import os
import runpy
import shlex
import subprocess
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCE, LIBRARY = "satcli/resampling/cubic.c", "satcli/resampling/libcubic.so"
FLAGS = ("-O3", "-fPIC", "-shared", "-fno-math-errno", "-fno-trapping-math")


class Extras(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        is_in_place = version == "editable"
        write_pages = runpy.run_path(str(Path(self.root, "man/topic_pages.py")))["write_all"]
        for page in write_pages(self._scratch.name, self.metadata.version):
            build_data["shared_data"][str(page)] = f"share/man/man7/{page.name}"
        for sample in () if is_in_place else Path(self.root, "sample_data").iterdir():
            if sample.is_file() and sample.suffix != ".py":
                build_data["force_include"][str(sample)] = f"satcli/sample_data/{sample.name}"
        self._compile(is_in_place, build_data)

    def _compile(self, is_in_place: bool, build_data: dict[str, Any]) -> None:
        """Without a C compiler, satcli resamples through OpenCV."""
        if is_in_place:  # as pip does for a wheel; where Python may not write bytecode, every start would compile
            compileall.compile_dir(Path(self.root, "satcli"), quiet=2)
        library = Path(self.root if is_in_place else self._scratch.name, LIBRARY)
        library.parent.mkdir(parents=True, exist_ok=True)
        library.unlink(missing_ok=True)
        compiler = shlex.split(os.environ.get("CC") or "cc")
        try:
            subprocess.run([*compiler, *FLAGS, "-o", library, Path(self.root, SOURCE), "-lm"], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            self.app.display_warning(f"The resampling kernel is not compiled, so rectify will be slower: {error}")
            return
        if not is_in_place:
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data["force_include"][str(library)] = LIBRARY
            build_data.update(pure_python=False, tag=f"py3-none-{platform}")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
