"""What the tests share."""

import subprocess
import sys
import textwrap
from pathlib import Path

ROOT = Path(__file__).parents[2]
ARTICLES = ROOT / "sql/data/articles.csv"
ROWS = [
    {"id": 1, "title": "Barn owls", "body": "They hunt by ear", "year": 2004},
    {"id": 2, "title": "Tawny owls", "body": "They call at night", "year": 1998},
    {"id": 3, "title": "Elms", "body": "They were tall", "year": 2015},
]
# It would run for hours, in little memory.
ENDLESS = "SELECT sum(value % 7) FROM generate_series(1, 1000000000000)"
# Far more than any step takes: only a hang gets here.
HANG_SECONDS = 120


def ids(rows, column="id"):
    return [row[column] for row in rows]


def python(program, *arguments, cwd=None):
    """Runs `program` in a new interpreter, and gives what it printed."""
    command = [sys.executable, "-c", textwrap.dedent(program), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=HANG_SECONDS, cwd=cwd)
    assert done.returncode == 0, done.stderr
    return done.stdout
