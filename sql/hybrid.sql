-- Search by vectors, and by words and vectors together.

CREATE OR REPLACE TABLE sample_vectors WITH (text = 'title^2,body', key = 'id') AS
SELECT articles.*, vectors.embedding
FROM 'sql/data/articles.csv' AS articles
JOIN 'sql/data/embeddings.jsonl' AS vectors ON articles.id = vectors.id;

-- Without an index every vector is measured, as they still are in a table as small as this one.
CREATE INDEX ON sample_vectors USING vector (embedding) WITH (metric = 'cosine');

-- The vector stands for the query's embedding: animals of the sea.
SELECT title, round(_distance, 4) AS distance, _exact
FROM vector_search('sample_vectors', 'embedding', [0.7, 0.7, 0.0, 0.0, 0.0])
WHERE year > 2010 ORDER BY _distance LIMIT 3;

-- A weighted sum of both scores. Each row has both, whichever search found it.
SELECT title, round(_score, 4) AS score, round(_text_score, 4) AS bm25, round(_distance, 4) AS distance
FROM hybrid_search('sample_vectors', 'camouflage colour', 'embedding', [0.7, 0.7, 0.0, 0.0, 0.0], 5);

-- Reciprocal rank fusion gives each row the sum of 1 / (60 + rank) over the two rankings.
SELECT title, round(_score, 4) AS score
FROM hybrid_search('sample_vectors', 'camouflage colour', 'embedding', [0.7, 0.7, 0.0, 0.0, 0.0], 5, fusion => 'rrf');
