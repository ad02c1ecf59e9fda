import pandas
import pyterrier
import pytest

from broadhead.pyterrier import BroadheadIndexer, BroadheadRetriever

DOCUMENTS = [{"docno": "a", "text": "barn owl"}, {"docno": "b", "text": "tawny owl"}, {"docno": "c", "text": "elm"}]
TOPICS = pandas.DataFrame({"qid": ["7", "8", "9"], "query": ["tawny owl?", "yew", "elm"], "note": [1, 2, 3]}, [5, 3, 1])


@pytest.fixture
def table(tmp_path):
    return BroadheadIndexer(tmp_path).index(iter(DOCUMENTS))


def test_results_have_pyterriers_columns(table):
    results = BroadheadRetriever(table, metadata=["text"])(TOPICS)
    expected = [["7", 1, "b", 0, "tawny owl"], ["7", 1, "a", 1, "barn owl"], ["9", 3, "c", 0, "elm"]]
    assert results[["qid", "note", "docno", "rank", "text"]].values.tolist() == expected
    assert results["score"][0] == table.search("tawny owl").to_list()[0]["_score"]
    assert list(BroadheadRetriever(table, metadata=["text"])(TOPICS[:0])) == list(results)
    with pytest.raises(pyterrier.validate.InputValidationError):
        BroadheadRetriever(table)(TOPICS[["qid"]])


def test_both_work_in_pipelines():
    doubled = pyterrier.apply.text(lambda row: row["text"] + " bird")
    table = (doubled >> BroadheadIndexer()).index(DOCUMENTS)
    cut = (BroadheadRetriever(table) % 2).compile()
    assert cut.num_results == len(cut.search("bird")) == 2
    assert {"docno", "score", "rank"} <= set(pyterrier.inspect.transformer_outputs(cut, ["qid", "query"]))


def test_an_experiment(table):
    qrels = pandas.DataFrame({"qid": ["7", "9"], "docno": ["a", "c"], "label": [1, 1]})
    figures = pyterrier.Experiment([BroadheadRetriever(table)], TOPICS, qrels, eval_metrics=["recip_rank"])
    assert figures["recip_rank"].tolist() == [0.75]
