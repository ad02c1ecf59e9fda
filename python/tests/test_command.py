"""The `broadhead` command that the wheel installs."""

import signal
import subprocess
import sys
from pathlib import Path

from support import ARTICLES, ENDLESS, HANG_SECONDS

import broadhead

COMMAND = Path(sys.executable).with_name("broadhead")


def run(*arguments):
    return subprocess.run([COMMAND, *arguments], capture_output=True, text=True, timeout=HANG_SECONDS)


def test_it_shares_tables_with_python(tmp_path):
    assert run("index", tmp_path / "articles", ARTICLES, "--key", "id").returncode == 0
    [best] = broadhead.connect(tmp_path).table("articles").search("three hearts", 1)
    assert best["title"] in run("search", tmp_path / "articles", "three hearts", "-k", "1").stdout


def test_its_exit_status(tmp_path):
    assert run("--version").stdout == f"broadhead {broadhead.__version__}\n"
    assert run("search", tmp_path / "missing", "owl").returncode == 1
    assert run("--nonsense").returncode == 2


def test_ctrl_c_ends_it(tmp_path):
    command = [COMMAND, "sql", tmp_path, "-c", f"SELECT 'started'; {ENDLESS}"]
    # A test run in the background would hand on an ignored SIGINT.
    reset = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, stdout=subprocess.PIPE, preexec_fn=reset) as process:
        try:
            assert b"started" in process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert process.wait(HANG_SECONDS) != 0
        finally:
            process.kill()
