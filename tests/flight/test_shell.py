"""The interactive shell, which needs a terminal, and so Python's `pty`."""

import os
import pty
import select
import signal
import subprocess

import pytest
from harness import environment


class Shell:
    def __init__(self, process, terminal):
        self.process, self.terminal = process, terminal
        self.read_until("broadhead> ")

    def type(self, keys, prompt="broadhead> "):
        """Returns what is printed in answer, once the shell asks for more."""
        os.write(self.terminal, keys.encode())
        self.read_until("\n")
        return self.read_until(prompt).replace("\r\n", "\n")

    def read_until(self, end):
        text = b""
        while not text.endswith(end.encode()):
            assert select.select([self.terminal], [], [], 60)[0], f"no {end!r} in {text!r}"
            text += os.read(self.terminal, 1)
        return text.decode()


@pytest.fixture
def shell(tmp_path):
    ours, theirs = pty.openpty()
    command = [os.environ["BROADHEAD"], "sql", tmp_path / "db"]
    variables = environment(TERM="xterm", BROADHEAD_HISTORY=str(tmp_path / "history"))
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=variables) as process:
        try:
            yield Shell(process, ours)
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)


def test_tab_completes_and_a_table_can_be_shown(shell):
    shell.type("CREATE TABLE owls WITH (analyzer = 'german') AS SELECT 'Eule' AS body, 7 AS wingspan;\r")
    shell.type(".form\t vert\t\r")
    assert "wingspan │ 7\n" in shell.type("SELECT wing\t FROM ow\t;\r")
    assert "wingspan" in shell.type(".schema owls\r")
    assert "wingspan" in shell.type(".schema\r")


def test_ctrl_c_stops_a_long_join_and_leaves_the_shell(shell):
    shell.type("CREATE TABLE words AS SELECT 'w' || value AS body FROM range(100000);\r")
    # A FULL join tests every pair.
    os.write(shell.terminal, b"SELECT count(*) FROM words a FULL JOIN words b ON matches(a.body, b.body);\r")
    shell.read_until("\n")
    # A signal that comes before the statement has started is lost, as it is for a person, who presses again.
    said = b""
    while b"Cancelled." not in said:
        assert b"broadhead> " not in said, "it ended by itself"
        if select.select([shell.terminal], [], [], 1)[0]:
            said += os.read(shell.terminal, 1)
        else:
            shell.process.send_signal(signal.SIGINT)
    shell.read_until("broadhead> ")
    assert "1 row" in shell.type("SELECT 1;\r")


def test_a_conversation(shell, tmp_path):
    shell.type("CREATE TABLE owls AS\r", prompt="...> ")
    assert "1 row in " in shell.type("SELECT 'barn owl' AS body;\r")
    shell.type(".timing off\r")
    shell.type(".format csv\r")
    assert "name\nowls\n1 row\n" in shell.type(".tables\r")
    assert "error: unknown command '.owls'" in shell.type(".owls\r")

    # What follows a failure on its line is not run, and Ctrl-C drops a half-typed statement.
    assert "error: " in shell.type("SELECT colour FROM owls; TRUNCATE owls;\r")
    shell.type("DELETE FROM owls\r", prompt="...> ")
    shell.type("\x03")
    assert "body\nbarn owl\n1 row\n" in shell.type("SELECT body FROM search('owls', 'owl');\r")

    os.write(shell.terminal, b"\x04")
    assert shell.process.wait(60) == 0
    assert "CREATE TABLE owls AS\\nSELECT 'barn owl' AS body;" in (tmp_path / "history").read_text()
