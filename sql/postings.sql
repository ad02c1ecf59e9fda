-- The index itself, as tables. Terms are as the analyzer leaves them: folded and stemmed.

CREATE OR REPLACE TABLE sample_articles WITH (text = 'title^2,body', key = 'id') AS
SELECT * FROM 'sql/data/articles.csv';

-- The terms in the most rows, and the highest score that each gives.
SELECT term, df, round(max_score, 2) AS max_score FROM terms('sample_articles') ORDER BY df DESC, term LIMIT 5;

-- Completing a word. A condition on a prefix reads only that stretch of the dictionary.
SELECT term, df FROM terms('sample_articles') WHERE term LIKE 'sun%' ORDER BY term;

-- One posting list.
SELECT id, tf, round(score, 2) AS score FROM postings('sample_articles') WHERE term = 'moon' ORDER BY id;

-- BM25 by hand. The planner knows this shape, and runs it as a top-k search.
SELECT id, sum(score) AS total
FROM postings('sample_articles')
WHERE term IN ('moon', 'tide')
GROUP BY id ORDER BY total DESC LIMIT 3;
