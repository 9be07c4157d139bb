import io
import json
import os
import sys
from dataclasses import dataclass

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def report(self):
        return json.loads(self.out)["report"]


@pytest.fixture
def satcli(tmp_path, monkeypatch, capfd):
    """Run a command line in this process, in an empty folder, and check its exit status."""
    from satcli.cli.main import run
    from satcli.runtime import settings

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SATCLI_DEBUG", "1")

    figures = []

    def call(*args, stdin="", status=0):
        data = stdin.encode() if isinstance(stdin, str) else stdin
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        monkeypatch.setattr(settings, "threads", 2)
        figures.append(capfd.readouterr().out)
        result = Result(run([str(arg) for arg in args]), *capfd.readouterr())
        assert result.status == status, result.err
        if status:
            assert result.err.splitlines()[-1].startswith("satcli: error: ")
        return result

    yield call
    print(*figures, sep="", end="")  # what the test itself printed, for pytest -rP


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Under SATCLI_TEST_NO_SKIPS, a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("SATCLI_TEST_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped, although SATCLI_TEST_NO_SKIPS is set: {report.longrepr[-1]}"
    return report
