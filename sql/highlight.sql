-- Showing why a row matched.

CREATE OR REPLACE TABLE sample_articles WITH (text = 'title^2,body', key = 'id') AS
SELECT * FROM 'sql/data/articles.csv';

-- highlight() picks the best passage and marks the matched words, whatever their endings.
SELECT title, highlight(body, 'hunting by sound') AS passage
FROM search('sample_articles', 'hunting by sound')
ORDER BY _score DESC LIMIT 2;

-- analyze() shows the terms that an analyzer makes of a text.
SELECT analyze('The Crèmes were burning', 'english') AS english;
SELECT analyze('The Crèmes were burning', 'standard') AS standard;
SELECT analyze('The Crèmes were burning', 'whitespace') AS whitespace;
