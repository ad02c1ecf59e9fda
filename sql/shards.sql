-- Selective search: group the rows by topic, and search only the groups that promise the best rows.

CREATE OR REPLACE TABLE sample_shards WITH (text = 'title^2,body', key = 'id', shards = 4) AS
SELECT * FROM 'sql/data/articles.csv';

-- How many of the query's best five rows each shard is expected to hold.
SELECT shard, rank, round(estimate, 1) AS estimate, selected
FROM taily_select('sample_shards', 'sugar heat flavour', n_c => 5, v => 1)
ORDER BY rank;

-- Search the best shard only. _exact warns that rows may have been missed; without the argument none are.
SELECT title, _shard, _exact
FROM search('sample_shards', 'sugar heat flavour', shards => 1)
ORDER BY _score DESC LIMIT 3;

-- Or make a shard of each value of a column. A condition on that column then skips the other shards.
CREATE OR REPLACE TABLE sample_shards WITH (text = 'title^2,body', key = 'id', shard_by = 'topic') AS
SELECT * FROM 'sql/data/articles.csv';

SELECT title FROM search('sample_shards', 'light') WHERE topic = 'sky' ORDER BY _score DESC LIMIT 3;
