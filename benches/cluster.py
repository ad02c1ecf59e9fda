"""What a cluster costs: one server beside three, all on this machine's loopback.

    python benches/cluster.py BROADHEAD DATABASE/TABLE QUERIES.tsv...

The table must be sharded. Each query is a top 10 on one thread a node, sent as a Flight ticket. The processes share
this machine's cores, so the wall time shows the overhead, and each process's CPU time shows how the work divides.
Needs Linux, for /proc, and pyarrow.
"""

import argparse
import json
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from pyarrow import flight

SEARCHES = {"exact": "", "6 shards": ", shards => 6"}


@dataclass
class Node:
    process: subprocess.Popen[bytes]
    client: flight.FlightClient

    def cpu_ms(self) -> float:
        """The time on a core of the threads that it now has, which last longer than a measurement."""
        threads = Path(f"/proc/{self.process.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e6

    def sees(self, count: int) -> bool:
        try:
            reply = next(iter(self.client.do_action(flight.Action("broadhead.cluster", b""))))
        except flight.FlightUnavailableError:
            return False
        return len(json.loads(reply.body.to_pybytes())["live"]) == count


def free_urls(count: int) -> list[str]:
    with ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"grpc://127.0.0.1:{listener.getsockname()[1]}" for listener in listeners]


@contextmanager
def cluster(binary: Path, database: Path, count: int) -> Iterator[list[Node]]:
    urls = free_urls(count)
    with ExitStack() as stack:
        nodes = []
        for url in urls:
            flags = ["--read-only", "--port", url.rsplit(":", 1)[1], "--node", url, "--peers", ",".join(urls)]
            command = [str(binary), "serve", str(database), *flags]
            process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            nodes.append(Node(process, flight.connect(url)))
        give_up = time.monotonic() + 30
        while not all(node.sees(count) for node in nodes):
            if time.monotonic() > give_up:
                raise SystemExit("the servers did not start")
            time.sleep(0.1)
        yield nodes


def measure(nodes: list[Node], statements: list[str]) -> tuple[list[object], float, list[float]]:
    """The answers, and a statement's mean wall time and CPU time on each node, in ms, after a pass to warm up."""

    def answers() -> list[object]:
        return [nodes[0].client.do_get(flight.Ticket(sql)).read_all().to_pydict() for sql in statements]

    answers()
    cpu_before, start = [node.cpu_ms() for node in nodes], time.perf_counter()
    found = answers()
    wall = (time.perf_counter() - start) * 1000 / len(statements)
    spent = [node.cpu_ms() - before for node, before in zip(nodes, cpu_before, strict=True)]
    return found, wall, [total / len(statements) for total in spent]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary", type=Path)
    parser.add_argument("table", type=Path)
    parser.add_argument("queries", type=Path, nargs="+")
    parser.add_argument("--most", type=int, default=100, help="queries to take from each file")
    arguments = parser.parse_args()
    database, name = arguments.table.parent, arguments.table.name
    print("| Queries | Search | One node: wall | CPU | Three: wall | Coordinator's CPU | Each other's CPU |")
    print("|---|---|--:|--:|--:|--:|--:|")
    with cluster(arguments.binary, database, 1) as one, cluster(arguments.binary, database, 3) as three:
        for file in arguments.queries:
            texts = [line.split("\t")[1].replace("'", "''") for line in file.read_text().splitlines()]
            for label, option in SEARCHES.items():
                statements = [
                    f"SELECT id, _score FROM search('{name}', '{text}', threads => 1{option}) "
                    "ORDER BY _score DESC LIMIT 10"
                    for text in texts[: arguments.most]
                ]
                expected, wall_one, [cpu_one] = measure(one, statements)
                found, wall_three, [coordinator, *others] = measure(three, statements)
                if found != expected:
                    raise SystemExit(f"three nodes and one disagree on {file}")
                figures = [wall_one, cpu_one, wall_three, coordinator, sum(others) / len(others)]
                print(f"| {file.stem} | {label} | " + " | ".join(f"{figure:.2f}" for figure in figures) + " |")


if __name__ == "__main__":
    main()
