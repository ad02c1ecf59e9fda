-- Hybrid search by reciprocal rank fusion: rank once by words and once by the distance between vectors, then give
-- each row the sum of 1 / (60 + rank) over the rankings. Ranks need no common scale, as scores would.

CREATE OR REPLACE TABLE sample_vectors WITH (text = 'title^2,body', key = 'id') AS
SELECT articles.*, vectors.embedding
FROM 'sql/data/articles.csv' AS articles
JOIN 'sql/data/embeddings.jsonl' AS vectors ON articles.id = vectors.id;

-- The vector stands for the query's embedding: animals of the sea. Each ranking takes its LIMIT before its rows
-- are numbered, so that search() can skip the rest.
WITH by_words AS (
  SELECT id, row_number() OVER (ORDER BY _score DESC, id) AS rank
  FROM (SELECT id, _score FROM search('sample_vectors', 'camouflage colour') ORDER BY _score DESC, id LIMIT 10)
),
by_vector AS (
  SELECT id, row_number() OVER (ORDER BY distance, id) AS rank
  FROM (SELECT id, array_distance(embedding, [0.7, 0.7, 0.0, 0.0, 0.0]) AS distance
        FROM sample_vectors ORDER BY distance, id LIMIT 10)
),
fused AS (
  SELECT id, sum(1.0 / (60 + rank)) AS total
  FROM (SELECT * FROM by_words UNION ALL SELECT * FROM by_vector)
  GROUP BY id
)
SELECT sample_vectors.title, round(fused.total, 4) AS score
FROM fused JOIN sample_vectors ON fused.id = sample_vectors.id
ORDER BY fused.total DESC, fused.id LIMIT 5;
