"""The clients that docs/guides/serve.md shows."""

import os
import re
import subprocess
from pathlib import Path

from harness import Server, environment

PAGE = Path(__file__).parents[2] / "docs" / "guides" / "serve.md"


def test_the_python_examples(tmp_path, capsys):
    with Server(tmp_path / "db") as server:
        adbc, plain = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
        for code, expected in [(adbc, "id: [[1]]"), (plain, 'body: [["a barn owl"]]')]:
            exec(code.replace("grpc://127.0.0.1:50051", server.uri), {})
            assert expected in capsys.readouterr().out


def test_the_rust_example(server):
    """`cargo test` and `cargo build --examples` both leave it beside the binary."""
    example = Path(os.environ["BROADHEAD"]).parent / "examples" / "flight_client"
    url = server.uri.replace("grpc", "http")
    printed = subprocess.check_output([example, url, "owls", "elm"], env=environment(), text=True, timeout=60)
    assert re.findall(r"owl \w+ elm", printed) == ["owl elm elm", "owl owl elm"]
