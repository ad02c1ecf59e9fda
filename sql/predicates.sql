-- matches() and bm25(): searching one column, anywhere that SQL takes an expression.

CREATE OR REPLACE TABLE sample_articles WITH (text = 'title^2,body', key = 'id') AS
SELECT * FROM 'sql/data/articles.csv';

-- The planner turns this into the same top-k operator as search().
SELECT title, round(bm25(body, 'forest fire'), 2) AS score
FROM sample_articles
WHERE matches(body, 'forest fire') AND year > 2016
ORDER BY bm25(body, 'forest fire') DESC LIMIT 3;

-- The articles on the ocean that never say so.
SELECT title FROM sample_articles WHERE topic = 'ocean' AND NOT matches(body, 'ocean sea') ORDER BY id;

-- The query may come from another row: here each reader gets the articles on their interest.
SELECT readers.name, articles.title
FROM sample_articles AS articles
JOIN (VALUES ('baker', 'yeast custard'), ('sailor', 'tides')) AS readers (name, interest)
  ON matches(articles.body, readers.interest)
ORDER BY readers.name, articles.id;
