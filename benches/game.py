#!/usr/bin/env python3
"""Time the search benchmark game's queries by kind, under its commands, in Broadhead, Lucene and tantivy.

    game.py CORPUS.parquet GAME.tsv COMMANDS_BINARY

GAME.tsv has lines of `KIND-NUMBER<TAB>query`. COMMANDS_BINARY is the program that
`cargo bench --bench commands --no-run` names. Two more kinds are drawn from the corpus: runs of two or three words, as
phrases and as conjunctions. All engines keep positions, and the peers get their queries already built. They take turns
on every cell as in `peers.py`, on one thread, and their counts must agree.
"""

import argparse
import functools
import itertools
import math
import re
import statistics
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import peer_engines
from peer_engines import Setup
from peers import open_engine, sampled_queries

COMMANDS = {"top 10": (10, False), "top 1000": (1000, False), "count": (0, True), "top 100 and count": (100, True)}
CLAUSE = re.compile(r'([+-]?)(?:"([^"]*)"|(\S+))')

# One pass: (queries, k, whether to count) -> each query's microseconds and count.
Pass = Callable[[list[str], int, bool], list[tuple[float, int]]]


def served_by(command: list[Any]) -> Pass:
    child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def run(texts: list[str], k: int, counts: bool) -> list[tuple[float, int]]:
        assert child.stdin and child.stdout
        print("".join(f"{k}\t{counts:d}\t{text}\n" for text in texts), file=child.stdin, flush=True)
        answer = child.stdout.readline().split()
        return list(zip(map(float, answer[::2]), map(int, answer[1::2]), strict=True))

    return run


def broadhead(binary: Path, setup: Setup) -> Pass:
    peer_engines.broadhead(setup)
    return served_by([binary, setup.home / "docs"])


def tantivy(setup: Setup) -> Pass:
    command = [peer_engines.tantivy_binary(setup.work), setup.home]
    if setup.build:
        lines = "\n".join(peer_engines.documents(setup.corpus))
        subprocess.run([*command, "positions"], input=lines, text=True, check=True)
    return served_by([*command, "commands"])


def lucene(setup: Setup) -> Pass:
    api, searcher = peer_engines.open_lucene(setup)
    occur = api.search.BooleanClause.Occur

    @functools.cache
    def parse(text: str) -> object:
        builder = api.search.BooleanQuery.Builder()
        for sign, phrase, word in CLAUSE.findall(text):
            term = api.search.TermQuery(api.index.Term("words", word))
            clause = api.search.PhraseQuery("words", *phrase.split()) if phrase else term
            builder.add(clause, {"+": occur.MUST, "-": occur.MUST_NOT, "": occur.SHOULD}[sign])
        return builder.build()

    def run(texts: list[str], k: int, counts: bool) -> list[tuple[float, int]]:
        def prepare(query: object) -> Callable[[], Any]:
            return peer_engines.lucene_top(api, searcher, query, k, counts) if k else lambda: searcher.count(query)

        answers = []
        for call in [prepare(parse(text)) for text in texts]:
            start = time.perf_counter_ns()
            found = call()
            microseconds = (time.perf_counter_ns() - start) / 1000
            answers.append((microseconds, int(found.totalHits.value() if k else found) if counts else 0))
        return answers

    return run


def read_kinds(args: argparse.Namespace) -> dict[str, list[str]]:
    kinds: dict[str, list[str]] = {}
    for line in args.queries.read_text().splitlines():
        name, text = line.split("\t")
        kinds.setdefault(name.rpartition("-")[0], []).append(text)
    runs = sampled_queries(args.corpus)
    kinds["common phrase"] = [f'"{run}"' for run in runs]
    kinds["common conjunction"] = [" ".join(f"+{word}" for word in dict.fromkeys(run.split())) for run in runs]
    return {kind: texts for kind, texts in kinds.items() if not args.kinds or kind in args.kinds}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("corpus", "queries", "commands"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--peers", nargs="+", choices=["lucene", "tantivy"], default=["lucene", "tantivy"])
    parser.add_argument("--kinds", nargs="+")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--turn", type=float, default=0.3, help="the seconds that an engine's passes fill")
    parser.add_argument("--broadhead", default="broadhead", help="the binary that builds the table")
    parser.add_argument("--work", type=Path, default=Path.home() / ".cache/broadhead/peers")
    parser.set_defaults(operator="phrase", repeat=1, rebuild=False)
    args = parser.parse_args()
    engines = {"broadhead": open_engine("broadhead", functools.partial(broadhead, args.commands), args)}
    for name in args.peers:
        engines[name] = open_engine(f"{name}-positions", {"lucene": lucene, "tantivy": tantivy}[name], args)
    kinds = read_kinds(args)
    cells = list(itertools.product(kinds, COMMANDS, engines))
    best = {cell: [math.inf] * len(kinds[cell[0]]) for cell in cells}
    counted: dict[tuple[str, str], list[int]] = {}
    for _, (kind, command, engine) in itertools.product(range(args.rounds), cells):
        until = time.monotonic() + args.turn
        while time.monotonic() < until:
            times, counts = zip(*engines[engine](kinds[kind], *COMMANDS[command]), strict=True)
            best[kind, command, engine] = list(map(min, best[kind, command, engine], times))
        if counted.setdefault((kind, command), list(counts)) != list(counts):
            raise SystemExit(f"{engine} counts other matches than Broadhead does for {kind}")
    print(f"\n| Mean µs (share of {', '.join(args.peers)}) | Queries | {' | '.join(COMMANDS)} |\n|---|{'--:|' * 5}")
    for kind, texts in kinds.items():
        means = [[statistics.fmean(best[kind, command, engine]) for engine in engines] for command in COMMANDS]
        row = (f"{own:,.0f} ({', '.join(f'{own / peer:.2f}' for peer in peers)})" for own, *peers in means)
        print(f"| {kind} | {len(texts)} | {' | '.join(row)} |")


if __name__ == "__main__":
    main()
