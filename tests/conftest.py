import io
import json
import os
import sys
from dataclasses import dataclass

import click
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
    from satcli.cli import console
    from satcli.cli.main import run
    from satcli.cli.summaries import block_summary, summary
    from satcli.runtime import settings

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SATCLI_DEBUG", "1")

    figures, print_result = [], console.print_result

    def summarised(path, report, as_json):
        """Whatever any test prints must also be sayable in a few lines."""
        step = click.get_current_context().command.name
        lines = block_summary(["a"], [report]) if step == "bundle-adjust" else summary(step, "a", report)
        assert len(lines) <= 15 or "datasets" in report, lines
        print_result(path, report, as_json)

    monkeypatch.setattr(console, "print_result", summarised)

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
