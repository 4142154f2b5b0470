-- For sqlite3, in memory: fill a table of 500,000 rows, and index it.
CREATE TABLE t (id INTEGER PRIMARY KEY, name TEXT, score INTEGER);
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 500000)
INSERT INTO t SELECT i, printf('name-%d-%020d', i * 7919 % 500009, i), i * 31 % 1000 FROM n;
CREATE INDEX by_name ON t (name);
SELECT count(*), sum(score) FROM t WHERE name > 'name-2';
