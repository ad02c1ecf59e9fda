-- Counts and facets from a uniform sample of the matches, without reading them all.

CREATE OR REPLACE TABLE sample_articles WITH (text = 'title^2,body', key = 'id') AS
SELECT * FROM 'sql/data/articles.csv';

-- Three matches at random. The same seed gives the same rows.
SELECT title FROM wand_sample('sample_articles', 'water light colour', 3, seed => 1);

-- How many rows match, with a 95% interval. It is exact when the sampler saw every match.
SELECT DISTINCT _matches, _matches_low, _matches_high
FROM wand_sample('sample_articles', 'water light colour', 10, seed => 1);

-- Each sampled row stands for _weight matches, so the weights add up to facet counts.
SELECT topic, round(sum(_weight)) AS matches
FROM wand_sample('sample_articles', 'water light colour', 10, seed => 1)
GROUP BY topic ORDER BY matches DESC, topic;
