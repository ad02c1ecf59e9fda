import pytest
from langchain_core.documents import Document
from langchain_core.embeddings import DeterministicFakeEmbedding
from langchain_tests.integration_tests import RetrieversIntegrationTests, VectorStoreIntegrationTests
from support import ARTICLES

import broadhead
from broadhead.langchain import BroadheadRetriever, BroadheadVectorStore


class TestStandard(RetrieversIntegrationTests):
    @property
    def retriever_constructor(self):
        return BroadheadRetriever

    @property
    def retriever_constructor_params(self):
        return {"table": broadhead.connect().create_table("articles", ARTICLES, key="id")}

    @property
    def retriever_query_example(self):
        return "light in the water"


def test_rows_become_documents(docs):
    [document] = BroadheadRetriever(table=docs, where="year > ?", params=[2000]).invoke("owl", verbose=False)
    [hit] = docs.search("owl", 1, where="id = 1")
    assert (document.id, document.page_content) == ("1", "Barn owls\n\nThey hunt by ear")
    assert document.metadata == {"id": 1, "year": 2004, "_score": hit["_score"]}
    with pytest.raises(broadhead.InvalidInputError, match="no column 'bdy'"):
        BroadheadRetriever(table=docs, content="bdy").invoke("owl")


async def test_documents_come_back_whole(db):
    documents = [
        Document("barn owl", id="a", metadata={"page": 1, "mixed": 1, "id": 5, "text": "x", "deep": {"a": [1]}}),
        Document("tawny owl", id="b", metadata={"page": 2, "mixed": "two"}),
    ]
    retriever = BroadheadRetriever.from_documents(documents, db=db, where="page = ?", params=[1])
    found = [*retriever.invoke("owl"), *await retriever.ainvoke("owl", where="page = 2")]
    assert all(one.metadata.pop("_score") > 0 for one in found)
    assert found == documents
    assert len(BroadheadRetriever(table=db.table("documents")).invoke("owl")) == 2


class TestStandardVectorStore(VectorStoreIntegrationTests):
    @pytest.fixture
    def vectorstore(self, db):
        return BroadheadVectorStore(self.get_embeddings(), db)


@pytest.fixture
def store(db):
    store = BroadheadVectorStore(DeterministicFakeEmbedding(size=8), db, metric="l2")
    store.add_texts(["barn owl", "tawny owl"], [{"page": 1, "deep": {"a": [1]}}, {"page": 2.5}], ids=["a", "b"])
    store.add_texts(["wych elm", ""], [{"page": "iv", "kind": "tree", "id": 7}, {"kind": "o'o"}], ids=["c", "d"])
    return store


def test_a_store_filters_by_metadata(store):
    def found(**arguments):
        return "".join(sorted(one.id for one in store.similarity_search("barn owl", **arguments)))

    assert [found(), found(k=1), found(where="page > ?", params=[2])] == ["abcd", "a", "b"]
    assert [found(filter=one) for one in [{"page": [1, 2.5]}, {"kind": "o'o"}, {"unseen": 1}]] == ["ab", "d", ""]
    assert found(filter={"page": [1, 2.5]}, where="page < ?", params=[2]) == "a"
    with pytest.raises(broadhead.InvalidInputError, match="cannot test 'deep'"):
        found(filter={"deep": {"a": [1]}})
    assert store.get_by_ids(["c", "x", "a"])[0].metadata == {"page": "iv", "kind": "tree", "id": 7}
    store.delete(["a", "c"], filter={"kind": "tree"})
    store.delete([])
    assert found() == "abd"
    store.delete()
    assert found() == ""


def test_a_store_is_opened_again_and_searched_in_every_way(db, store):
    again = BroadheadVectorStore(store.embeddings, db)
    [(best, distance)] = again.similarity_search_with_score("wych elm", k=1)
    assert (best.id, distance) == ("c", 0)
    assert again._select_relevance_score_fn()(2.0) == 0 and again._select_relevance_score_fn()(1.0) == 0.75
    assert again.as_retriever(search_type="mmr", search_kwargs={"k": 2}).invoke("barn owl")[0].id == "a"
    assert again.hybrid_search("elm", k=1, weight=0.1)[0].id == "c"
    assert {one.id for one in BroadheadRetriever(table=again.table).invoke("owl")} == {"a", "b"}
