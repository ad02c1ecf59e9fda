"""A search with no condition skips its plan. It must give what its SQL gives, to the bit and to the type."""

import random

import pytest
from support import ids

import broadhead

WORDS = [f"w{number}" for number in range(12)]


@pytest.mark.parametrize("options", [{}, {"shard_by": "part"}, {"score_order": False, "k1": 0.5}])
def test_it_equals_its_statement_through_random_writes(db, options):
    rng = random.Random(20)

    def rows(count):
        # Few words in short rows make many ties.
        return [
            {"id": id, "part": id % 3, "body": " ".join(rng.choices(WORDS, k=rng.randint(1, 3))), "tags": [id, None]}
            for id in rng.sample(range(900), count)
        ]

    table = db.create_table("t", rows(600), key="id", **options)
    for _ in range(5):
        for columns, k, offset in [(None, 10, 0), (["tags", "_score", "id"], 3, 4), ([], 1000, 0), (["id"], 0, 0)]:
            listed = "*" if columns is None else ", ".join(dict.fromkeys([*columns, "_score"]))
            sql = f"SELECT {listed} FROM search('t', $1) ORDER BY _score DESC LIMIT {k} OFFSET {offset}"
            queries = [" ".join(rng.choices([*WORDS, "absent"], k=rng.randint(0, 4))) for _ in range(4)]
            expected = [db.sql(sql, [query]).to_arrow() for query in queries]
            assert [table.search(query, k, columns=columns, offset=offset).to_arrow() for query in queries] == expected
            batch = table.search_many(queries, k, columns=columns, offset=offset).to_list()
            assert batch == [{"_query": at, **hit} for at, hits in enumerate(expected) for hit in hits.to_pylist()]
        table.add(rows(40))
        table.delete("id % 17 = ?", [rng.randrange(17)])


def test_it_follows_a_table_that_is_replaced(db):
    table = db.create_table("t", [{"id": 1, "a": "owls"}], key="id")
    for rows, options, expected in [
        ([{"id": 2, "a": "owls"}], {}, [2]),
        ([{"id": 3, "a": "owls"}], {"analyzer": "whitespace"}, []),
        ([{"b": 7, "a": "owl", "id": 4}], {}, [4]),
    ]:
        table.search("owl")
        db.create_table("t", rows, key="id", replace=True, **options)
        for _ in range(3):
            hits = table.search("owl")
            assert (ids(hits), hits.columns) == (expected, [*rows[0], "_score"])


def test_it_follows_a_name_to_another_folder(db, tmp_path):
    for id in (1, 2):
        broadhead.connect(tmp_path).create_table(f"t{id}", [{"id": id, "a": "owl"}], key="id")
        db.sql(f"CREATE EXTERNAL TABLE t STORED AS BROADHEAD LOCATION '{tmp_path}/t{id}'")
        assert [ids(db.table("t").search("owl")) for _ in range(3)] == [[id]] * 3
        db.drop_table("t")


def test_its_mistakes_are_still_named(docs):
    docs.search("owl", threads=1)
    for query, threads, message in [("owl", 0, "threads"), ("owl", -1, "threads"), ("a " * 600_000, 1, "limit")]:
        with pytest.raises(broadhead.InvalidInputError, match=message):
            docs.search(query, threads=threads)
