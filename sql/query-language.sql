-- The query language. Plain text is the default, and is never a syntax error; syntax => 'query' turns this on.

CREATE OR REPLACE TABLE sample_articles WITH (text = 'title^2,body', key = 'id') AS
SELECT * FROM 'sql/data/articles.csv';

-- AND, OR, NOT and parentheses.
SELECT title FROM search('sample_articles', '(owl OR bat OR bird) AND night NOT moth', syntax => 'query') ORDER BY id;

-- + requires a word and - excludes one. The other words only add to the score.
SELECT title FROM search('sample_articles', '+colour skin -octopus', syntax => 'query') ORDER BY _score DESC;

-- A phrase, and one whose words may be up to two places out.
SELECT title FROM search('sample_articles', '"magnetic field"', syntax => 'query') ORDER BY id;
SELECT title FROM search('sample_articles', '"sea kelp"~2', syntax => 'query') ORDER BY id;

-- A prefix, and a word with one slip of the keyboard.
SELECT title FROM search('sample_articles', 'chlor* OR lihgt~1', syntax => 'query') ORDER BY _score DESC LIMIT 3;

-- One column alone, and a word that counts three times.
SELECT title FROM search('sample_articles', 'title:colour tree^3', syntax => 'query') ORDER BY _score DESC LIMIT 3;
