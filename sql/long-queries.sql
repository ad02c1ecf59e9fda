-- Long queries, such as a whole paragraph. The sample is too small to show the time saved: only the calls.

CREATE OR REPLACE TABLE sample_articles WITH (text = 'title^2,body', key = 'id') AS
SELECT * FROM 'sql/data/articles.csv';

-- sparta_topk reads each term's best postings first, on several threads. Without a patience it is exact.
SELECT title, round(_score, 2) AS score
FROM sparta_topk('sample_articles', 'an animal that hunts at night, listening for the sound of its prey', 3);

-- With one, it stops when the best rows have not changed for that many milliseconds.
SELECT title
FROM sparta_topk('sample_articles', 'an animal that hunts at night, listening for the sound of its prey', 3,
                 patience_ms => 10, threads => 2, filter => year > 2020);

-- Under a deadline, search() prunes harder if it must. _exact says whether it had to.
SELECT title, _exact
FROM search('sample_articles', 'an animal that hunts at night, listening for the sound of its prey', deadline_ms => 500)
ORDER BY _score DESC LIMIT 3;
