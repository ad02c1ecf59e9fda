#!/usr/bin/env python3
"""Judge Broadhead's ranking on test collections, with ir_measures.

    quality.py COLLECTION... [--broadhead BINARY] [--k1 0.9] [--b 0.4] [--typos] [--mistype SEED]

A collection is a folder in BEIR's layout: corpus.jsonl or corpus.jsonl.gz (_id, title, text), queries.jsonl (_id,
text), and qrels.tsv or qrels/test.tsv. Title and text are searched as one text, with the english analyzer. The
default k1 and b are Anserini's, whose published figures are the usual baseline. --mistype puts one typo in
every word of five letters or more of the queries, and --typos searches with that flag.
"""

import argparse
import json
import random
import re
import string
import subprocess
import tempfile
from pathlib import Path

import ir_measures

MEASURES = [ir_measures.parse_measure(name) for name in ("nDCG@10", "R@100", "AP@1000")]
Judgments = dict[str, dict[str, int]]


def first_of(folder: Path, *names: str) -> Path:
    for name in names:
        if (folder / name).exists():
            return folder / name
    raise SystemExit(f"{folder} has no {' or '.join(names)}")


def read_judgments(collection: Path) -> Judgments:
    judgments: Judgments = {}
    for line in first_of(collection, "qrels.tsv", "qrels/test.tsv").read_text().splitlines()[1:]:
        query, document, grade = line.split("\t")
        judgments.setdefault(query, {})[document] = int(grade)
    return judgments


def with_typo(word: str, chance: random.Random) -> str:
    """The word with a letter added, dropped or changed, or with two swapped, anywhere."""
    at, letter = chance.randrange(len(word)), chance.choice(string.ascii_lowercase)
    start, rest = word[:at], word[at:]
    typo = start + chance.choice([letter + rest, rest[1:], letter + rest[1:], rest[1:2] + rest[0] + rest[2:]])
    return typo if typo.lower() != word.lower() else with_typo(word, chance)


def judged_queries(collection: Path, judgments: Judgments, seed: int | None) -> str:
    """The lines that `broadhead run` reads."""
    with first_of(collection, "queries.jsonl").open(encoding="utf8") as lines:
        queries = [json.loads(line) for line in lines]
    if seed is not None:
        chance = random.Random(seed)
        for query in queries:
            query["text"] = re.sub(r"[A-Za-z]{5,}", lambda word: with_typo(word[0], chance), query["text"])
    return "".join(f"{q['_id']}\t{' '.join(q['text'].split())}\n" for q in queries if q["_id"] in judgments)


def trec_run(collection: Path, queries: str, args: argparse.Namespace) -> str:
    corpus = first_of(collection, "corpus.jsonl.gz", "corpus.jsonl")
    with tempfile.TemporaryDirectory() as scratch:
        table = f"{scratch}/docs"
        options = ["--text", "title,text", "--key", "_id", "--k1", args.k1, "--b", args.b]
        subprocess.run([args.broadhead, "index", table, corpus, *options], check=True)
        command = [args.broadhead, "run", table, "--queries", "-", *(["--typos"] if args.typos else [])]
        return subprocess.run(command, input=queries, stdout=subprocess.PIPE, encoding="utf8", check=True).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("collections", type=Path, nargs="+")
    parser.add_argument("--broadhead", default="broadhead", help="the binary")
    parser.add_argument("--k1", default="0.9")
    parser.add_argument("--b", default="0.4")
    parser.add_argument("--typos", action="store_true")
    parser.add_argument("--mistype", type=int, metavar="SEED")
    args = parser.parse_args()
    rows = []
    for collection in args.collections:
        judgments = read_judgments(collection)
        lines = trec_run(collection, judged_queries(collection, judgments, args.mistype), args).splitlines()
        run = [ir_measures.ScoredDoc(words[0], words[2], float(words[4])) for words in map(str.split, lines)]
        scores = ir_measures.calc_aggregate(MEASURES, judgments, run)
        rows.append([collection.name, str(len(judgments)), *(f"{scores[measure]:.4f}" for measure in MEASURES)])
    print(f"| Collection | Queries | {' | '.join(map(str, MEASURES))} |\n|---|" + "--:|" * (len(MEASURES) + 1))
    for row in rows:
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
