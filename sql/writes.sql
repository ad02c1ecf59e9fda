-- Each statement is one atomic commit, and the next query sees it.

CREATE OR REPLACE TABLE sample_articles WITH (text = 'title^2,body', key = 'id') AS
SELECT * FROM 'sql/data/articles.csv';

INSERT INTO sample_articles (id, title, topic, year, body)
VALUES (100, 'The axolotl', 'animals', 2025, 'A salamander that never grows up.');

-- A row with a known key replaces the old one.
INSERT INTO sample_articles (id, title, topic, year, body)
VALUES (100, 'The axolotl', 'animals', 2025, 'A salamander that can grow a lost limb again.');

SELECT id, body FROM search('sample_articles', 'salamander');

-- A search can choose the rows to change.
UPDATE sample_articles SET topic = 'night' WHERE matches(body, 'night');
SELECT title FROM sample_articles WHERE topic = 'night' ORDER BY id;

-- Deleted rows leave the statistics at once: scores are always those of a new table of the same rows.
SELECT title, round(_score, 3) AS score FROM search('sample_articles', 'sugar') ORDER BY _score DESC LIMIT 1;
DELETE FROM sample_articles WHERE topic = 'food';
SELECT title, round(_score, 3) AS score FROM search('sample_articles', 'sugar') ORDER BY _score DESC LIMIT 1;

TRUNCATE TABLE sample_articles;
DROP TABLE sample_articles;
