from llama_index.core.llms import MockLLM
from llama_index.core.query_engine import RetrieverQueryEngine
from llama_index.core.response_synthesizers import get_response_synthesizer
from llama_index.core.schema import NodeRelationship, RelatedNodeInfo, TextNode

from broadhead.llama_index import BroadheadRetriever


async def test_rows_become_nodes(docs):
    retriever = BroadheadRetriever(docs, 1, content="title", where="year < ?", params=[2000])
    [found] = retriever.retrieve("barn owl")
    [hit] = docs.search("barn owl", where="id = 2")
    assert (found.node_id, found.text, found.score) == ("2", "Tawny owls", hit["_score"])
    assert found.metadata == {"id": 2, "body": "They call at night", "year": 1998}
    assert await retriever.aretrieve("barn owl") == [found]


def test_nodes_come_back_whole():
    source = {NodeRelationship.SOURCE: RelatedNodeInfo(node_id="book")}
    nodes = [
        TextNode(text="barn owl", metadata={"page": 1}, relationships=source, excluded_llm_metadata_keys=["page"]),
        TextNode(text="tawny owl", metadata={"page": 2}),
    ]
    assert [found.node for found in BroadheadRetriever.from_nodes(nodes, where="page = 1").retrieve("owl")] == nodes[:1]


def test_a_query_engine_gets_the_passages(docs):
    # This model answers with its prompt.
    synthesizer = get_response_synthesizer(llm=MockLLM())
    answer = str(RetrieverQueryEngine(BroadheadRetriever(docs), synthesizer).query("how tall is an elm?"))
    assert "They were tall" in answer and "Barn owls" not in answer
