-- Ranked search from SQL.
-- A table holds its rows and their index. Here a word in the title counts twice.

CREATE OR REPLACE TABLE sample_articles WITH (text = 'title^2,body', key = 'id') AS
SELECT * FROM 'sql/data/articles.csv';

-- search() gives every row that holds any of the words, with its BM25 score. Under ORDER BY _score DESC and a
-- LIMIT, it skips the rows that cannot make the cut.
SELECT id, title, round(_score, 2) AS score
FROM search('sample_articles', 'why do octopuses change colour')
ORDER BY _score DESC LIMIT 3;

-- Conditions apply before the cut: these are the best three of the recent articles.
SELECT title, year
FROM search('sample_articles', 'colour')
WHERE year >= 2022
ORDER BY _score DESC LIMIT 3;

-- Ties have one order, so pages never overlap.
SELECT title FROM search('sample_articles', 'colour') ORDER BY _score DESC LIMIT 3 OFFSET 3;

-- Ask for two of the three words at least.
SELECT title FROM search('sample_articles', 'night hunt sound', min_match => 2) ORDER BY _score DESC;

-- The matches are a table like any other: group them, or join them.
SELECT shelves.room, count(*) AS matches
FROM search('sample_articles', 'light') AS hits
JOIN (VALUES ('ocean', 'east'), ('sky', 'roof'), ('computing', 'east')) AS shelves (topic, room)
  ON hits.topic = shelves.topic
GROUP BY shelves.room ORDER BY matches DESC, room;

-- RankedSearchExec does the ranking. EXPLAIN ANALYZE adds how much of the index it read.
EXPLAIN SELECT title FROM search('sample_articles', 'colour') ORDER BY _score DESC LIMIT 3;
