"""The command says what happened when its output cannot be written."""

import errno
import json
import os
import subprocess
import sys

import pytest

import epimodels as em
from tests.formats.samples import sampled

linux = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs /dev/full and a shell")
PRINTING = ["list", "--help", "check m.toml --json", "simulate m.toml --until 9 --points 5000"]


def shell(line, cwd):
    (cwd / "m.toml").write_text('compartments = { x = 1 }\nequations = { x = "-x" }')
    command = ["sh", "-c", f'"$0" -m epimodels {line}', sys.executable]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True)


@linux
@pytest.mark.parametrize("words", sampled(PRINTING, ["--help"]))
@pytest.mark.parametrize(
    ("redirection", "reason"),
    [("> /dev/full", "No space left on device. Free some space"), (">&-", "it is closed. Send it")],
)
def test_a_failure_of_standard_output_is_named(words, redirection, reason, tmp_path):
    done = shell(f"{words} {redirection}", tmp_path)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith(
        f"epimodels: standard output cannot be written: {reason}"
    )


@linux
def test_a_command_that_prints_nothing_needs_no_standard_output(tmp_path):
    done = shell("convert fiv out.toml >&-", tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert em.load(tmp_path / "out.toml").to_dict() == em.load("fiv").to_dict()


@linux
@pytest.mark.parametrize("redirection", ["2> /dev/full", "2>&-"])
def test_a_failure_of_standard_error_changes_neither_result_nor_status(redirection, tmp_path):
    done = shell(f"check m.toml --json {redirection}", tmp_path)
    assert done.returncode == 0
    assert json.loads(done.stdout)["warnings"][0]["code"] == "no-infected"
    done = shell(f"check none {redirection}", tmp_path)
    assert (done.returncode, done.stdout) == (2, "")


@linux
def test_a_reader_may_stop_early(tmp_path):
    done = shell("simulate m.toml --until 9 --points 50000 | head -n 1", tmp_path)
    assert (done.stdout.split(",")[0], done.stderr) == ("time", "")


def test_a_full_disk_anywhere_else_is_no_fault_of_ours(cli, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device", "scratch")

    monkeypatch.setattr(em, "check", full)
    status, _, message = cli("check", "fiv")
    assert status == 2
    assert "refused scratch: No space left on device. Free some space" in message
