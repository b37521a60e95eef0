-- The tables that are dumped and restored. MariaDB takes these statements too.
CREATE TABLE numbers (
  id INT NOT NULL AUTO_INCREMENT PRIMARY KEY,
  tiny TINYINT, flag BOOLEAN DEFAULT TRUE, small SMALLINT UNSIGNED, medium MEDIUMINT DEFAULT -7, big BIGINT, huge BIGINT UNSIGNED,
  single FLOAT, twice DOUBLE, price DECIMAL(10,2) NOT NULL DEFAULT 9.99, wide DECIMAL(50,20), bits BIT(12),
  KEY by_size (small, medium), UNIQUE KEY one_big (big)
) COMMENT 'it''s numbers';
INSERT INTO numbers VALUES
  (NULL, -128, FALSE, 0, -8388608, -9223372036854775808, 0, -1.5, -1.7976931348623157e308, -99999999.99, -123456789012345678901234567890.12345678901234567891, b'0'),
  (NULL, 127, TRUE, 65535, 8388607, 9223372036854775807, 9223372036854775807, 0.25, 0.1, 99999999.99, 0.00000000000000000001, b'111111111111'),
  (NULL, 0, NULL, 1, 0, 0, 4294967296, 1024, 2.5e-300, 0, 0, b'100111');
INSERT INTO numbers () VALUES (), ();
DELETE FROM numbers WHERE id = 5;

CREATE TABLE times (
  day DATE NOT NULL, at DATETIME(6) NOT NULL, whole DATETIME DEFAULT '2001-02-03 04:05:06', span TIME(6), y YEAR,
  stamp TIMESTAMP NULL DEFAULT CURRENT_TIMESTAMP ON UPDATE CURRENT_TIMESTAMP,
  PRIMARY KEY (at, day)
);
INSERT INTO times VALUES
  ('1000-01-01', '1000-01-01 00:00:00', NULL, '-838:59:58.5', 1901, '1970-01-01 00:00:01'),
  ('9999-12-31', '9999-12-31 23:59:59.999999', '2024-02-29 12:00:00', '12:34:56.000007', 2155, '2038-01-19 03:14:07');
INSERT INTO times (day, at, stamp) VALUES ('2024-02-29', '1969-12-31 23:59:59.5', NULL);

CREATE TABLE `odd texts` (
  id BIGINT UNSIGNED AUTO_INCREMENT PRIMARY KEY,
  `select` VARCHAR(40) COLLATE utf8mb4_general_ci DEFAULT 'it''s' COMMENT 'a "keyword"',
  code CHAR(3) NOT NULL DEFAULT '', body TEXT, raw BLOB, fixed BINARY(4), short VARBINARY(8),
  size ENUM('small','extra large') DEFAULT 'small', tags SET('a','b','c') DEFAULT 'b,c', doc JSON,
  UNIQUE KEY one_select (`select`), KEY by_body (body(10)), CONSTRAINT known CHECK (code <> 'bad')
) AUTO_INCREMENT = 100;
INSERT INTO `odd texts` (`select`, code, body, raw, fixed, short, size, tags, doc) VALUES
  ('Zoë 日本語 🥝', 'é', 'tab\t line\n return\r zero\0 end\Z back\\slash ''one'' "two" `three`', x'00ff27225c0a0d1a80c3', x'00010000', x'', 'extra large', 'a,c', '{"k": [1, "it''s \\"é\\"", null]}'),
  ('NULL', '007', '); DROP TABLE numbers; -- /* ? %_ */', x'f09fa5', 'ab', x'5c', NULL, '', '[]'),
  ('', '', '', '', NULL, NULL, 'small', NULL, NULL);
INSERT INTO `odd texts` (body) VALUES ('trailing  ');

CREATE TABLE keyless (n INT, note VARCHAR(10), KEY by_n (n) COMMENT 'it''s');
INSERT INTO keyless VALUES (2, 'twice'), (NULL, NULL), (2, 'twice'), (1, 'once');

CREATE TABLE unfilled (id INT PRIMARY KEY);

CREATE VIEW counted (n, copies, price) AS SELECT k.n, count(*), max(m.price) FROM keyless k JOIN numbers m ON m.id = k.n GROUP BY k.n;
