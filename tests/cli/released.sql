-- The SQL of release b3f21b0: each function and named argument, with the CSV that its binary prints after `-->`.
-- The table `t` has the rows of engine/tests/fixtures/format-1/by-column. Change a row only if it was wrong.

-- search
SELECT *, round(_score, 4) AS score FROM search('t', 'rare t1') ORDER BY _score DESC, id LIMIT 2;
--> id,body,tags,kind,size,even,_score,_shard,score
--> 3507,w2 rare,,bird,876.75,false,8.500503540039062,0,8.5005
--> 501,w2 w0 rare,,tree,125.25,false,7.771731376647949,1,7.7717
SELECT id, _score
  FROM search('t', 'w3 w9 t2', min_match => 2) WHERE even AND size > 100 ORDER BY _score DESC, id LIMIT 2 OFFSET 1;
--> id,_score
--> 2516,6.183249473571777
--> 3104,5.596827507019043
SELECT id, _score
  FROM search('t', 'w3 w9', algorithm => 'bmw', factor => 1, threads => 2) ORDER BY _score DESC, id LIMIT 1;
--> id,_score
--> 3865,5.441458702087402
SELECT id, _score
  FROM search('t', 'w3 w9', algorithm => 'sparta', patience => 1000000) ORDER BY _score DESC, id LIMIT 1;
--> id,_score
--> 3865,5.441458702087402
SELECT id, _score FROM search('t', 'w3 w9', algorithm => 'ta', patience_ms => 60000) ORDER BY _score DESC, id LIMIT 1;
--> id,_score
--> 3865,5.441458702087402
SELECT id, _exact FROM search('t', 'w3 w9', deadline_ms => 600000) ORDER BY _score DESC, id LIMIT 1;
--> id,_exact
--> 3865,true
SELECT DISTINCT kind, _shard, _exact FROM search('t', 'w3 w9', shards => 1);
--> kind,_shard,_exact
--> bird,0,false
SELECT count(*) FROM search('t', 'rare', shards => 'taily')
  UNION ALL SELECT count(*) FROM search('t', 'rare', shards => 'all') ORDER BY 1;
--> count(*)
--> 9
--> 9

-- The query language
SELECT count(*), sum(_score) FROM search('t', '+tags:t2 (w1 OR w2)^2 -"w0 w1" NOT w5', syntax => 'query');
--> count(*),sum(search._score)
--> 408,901.0851039886475
SELECT count(*), sum(id) FROM search('t', '"w1 w2"~2 AND w3* OR raer~1', syntax => 'query');
--> count(*),sum(search.id)
--> 151,341228

-- The other table functions
SELECT id, _score FROM sparta_topk('t', 'w3 w9', 1, filter => kind = 'fish', threads => 2, patience => 1000000);
--> id,_score
--> 4223,5.441458702087402
SELECT id, _score FROM sparta_topk('t', 'w3 w9', 1, filter => '_shard = 1', patience_ms => 60000);
--> id,_score
--> 3865,5.441458702087402
SELECT shard, rank, floor(estimate / 5) * 5 AS estimate, selected
  FROM taily_select('t', 'w3 w9', n_c => 90, v => 30, method => 'taily_any', min_match => 1);
--> shard,rank,estimate,selected
--> 0,1,35.0,true
--> 2,2,25.0,false
--> 1,3,25.0,false
SELECT shard FROM taily_select('t', '+rare', method => 'cori', syntax => 'query') WHERE rank = 1;
--> shard
--> 1
SELECT DISTINCT _weight, _matches, _matches_low, _matches_high
  FROM wand_sample('t', 'rare w40 w41', 500, seed => 7, weights => [2, 1, 1], threshold => 2, filter => 'even');
--> _weight,_matches,_matches_low,_matches_high
--> 1.0,4.0,4.0,4.0
SELECT id FROM wand_sample('t', 'rare w1', 100, syntax => 'query', min_match => 2) ORDER BY id;
--> id
--> 1503
SELECT * FROM tput_topk('t', 'rare w9 t1', 1,
  plan => 'tput', model => 'poisson', minimize => 'bytes', latency_ms => 0.2, bandwidth_kbps => 1e7);
--> id,_score
--> 3507,8.500503540039062
SELECT * FROM tput_topk('t', k => 2, item => 'kind', score => 'size', plan => 'simple');
--> kind,_score
--> bird,907186.5
--> fish,605229.75
SELECT * FROM terms('t') WHERE term LIKE 'ra%';
--> term,df,max_score
--> rare,9,8.500503540039062
SELECT * FROM postings('t') WHERE term = 'rare' ORDER BY id LIMIT 1;
--> term,id,tf,score
--> rare,501,1,7.771731376647949

-- Scalar functions, whose calls also name their columns
SELECT id, bm25(body, 'rare w1') FROM t WHERE matches(body, '+rare -w0', 'query') ORDER BY 2 DESC, id LIMIT 1;
--> id,"bm25(t.body,Utf8(""rare w1""))"
--> 3507,8.193624496459961
SELECT matches(body, 'w0 -w6', syntax => 'query'), bm25(body, 'w0 AND w6', syntax => 'query') FROM t WHERE id = 6;
--> "matches(t.body,Utf8(""w0 -w6""),Utf8(""query""))","bm25(t.body,Utf8(""w0 AND w6""),Utf8(""query""))"
--> false,2.30319881439209
SELECT highlight(body, 'w6') FROM t WHERE id = 6;
--> "highlight(t.body,Utf8(""w6""))"
--> w40 w0 <b>w6</b> w88 w5
SELECT highlight(body, 'w6 -w88', before => '[', after => ']', words => 3, syntax => 'query') FROM t WHERE id = 6;
--> "highlight(t.body,Utf8(""w6 -w88""),Utf8(""[""),Utf8(""]""),Int64(3),Utf8(""query""),NULL,NULL)"
--> …[w6] w88 w5
SELECT highlight('les chevaux & co', 'cheval', escaping => 'none', analyzer => 'french') AS marked,
  analyze('The Owl''s crème', 'english');
--> marked,"analyze(Utf8(""The Owl's crème""),Utf8(""english""))"
--> les <b>chevaux</b> & co,"[""owl"",""creme""]"
SELECT words, count(*)
  FROM t JOIN (VALUES ('rare'), ('w40')) alerts(words) ON matches(body, words) GROUP BY 1 ORDER BY 1;
--> words,count(*)
--> rare,9
--> w40,75

-- Sessions
PREPARE best(TEXT, BIGINT) AS SELECT id FROM search('t', $1) ORDER BY _score DESC, id LIMIT $2;
SET broadhead.rank_aware = false;
EXECUTE best('rare', 2);
--> id
--> 3507
--> 501
DEALLOCATE best;
SET broadhead.rank_aware = true;
CREATE VIEW rare AS SELECT id FROM search('t', 'rare');
CREATE TEMPORARY TABLE picks AS SELECT * FROM rare WHERE id < 1100;
CREATE EXTERNAL TABLE same STORED AS BROADHEAD LOCATION 'db/t' OPTIONS (text 'body,tags^2', key 'id');
SELECT count(*) FROM same JOIN picks USING (id);
--> count(*)
--> 2
DESCRIBE t;
--> column_name,data_type,is_nullable
--> id,Int64,NO
--> body,Utf8,YES
--> tags,List(Utf8),YES
--> kind,Utf8,YES
--> size,Float64,YES
--> even,Boolean,YES

-- Writes
INSERT INTO t (id, body, kind) VALUES (501, 'owl', 'bird'), (9000, 'owl owl rare', 'moth');
--> count
--> 2
UPDATE t SET body = body || ' owl' WHERE id IN (SELECT id FROM search('t', 'rare') ORDER BY id LIMIT 1);
--> count
--> 1
DELETE FROM t WHERE matches(body, 'w0');
--> count
--> 3157
SELECT id, _score, _shard FROM search('t', 'owl rare') ORDER BY _score DESC, id LIMIT 3;
--> id,_score,_shard
--> 9000,15.215753555297852,3
--> 1002,9.83441162109375,1
--> 501,8.778251647949219,0
CREATE OR REPLACE TABLE t WITH (key = 'id', text = 'body', analyzer = 'standard',
  k1 = 2, b = 0.5, positions = false, score_order = false, shards = 2) AS SELECT * FROM t;
--> count
--> 1443
SELECT id, _score FROM search('t', 'OWL') ORDER BY _score DESC, id LIMIT 1;
--> id,_score
--> 9000,9.257221221923828
CREATE TABLE IF NOT EXISTS notes (id BIGINT PRIMARY KEY, body TEXT NOT NULL);
--> count
--> 0
INSERT OVERWRITE notes SELECT id, body FROM 'db/t' WHERE id > 4590;
--> count
--> 5
TRUNCATE notes;
--> count
--> 5
DROP TABLE notes;
