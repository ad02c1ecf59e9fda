-- Exact top-k over lists that may lie on different nodes, sending only the heads of the lists.

CREATE OR REPLACE TABLE sample_articles WITH (text = 'title^2,body', key = 'id') AS
SELECT * FROM 'sql/data/articles.csv';

-- Over the posting lists of a query's terms.
SELECT id, round(_score, 2) AS score FROM tput_topk('sample_articles', 'moon tides ocean', 3);

-- Over any table of items and scores: the two topics with the most characters of text.
CREATE OR REPLACE TABLE sample_lengths WITH (shard_by = 'year') AS
SELECT topic, year, length(body) AS characters FROM sample_articles;

SELECT * FROM tput_topk('sample_lengths', k => 2, item => 'topic', score => 'characters');
