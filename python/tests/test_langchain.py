import pytest
from langchain_core.documents import Document
from langchain_tests.integration_tests import RetrieversIntegrationTests
from support import ARTICLES

import broadhead
from broadhead.langchain import BroadheadRetriever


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
