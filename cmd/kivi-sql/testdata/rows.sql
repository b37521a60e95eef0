-- All that tables.sql stores, in forms that MariaDB and KiVi print alike.
SELECT id, tiny, flag, small, medium, big, huge, single, twice IN (-1.7976931348623157e308, 0.1e0, 2.5e-300), price, wide, bits + 0 FROM numbers ORDER BY id;
SELECT day, at, whole, span, y, stamp FROM times ORDER BY at;
SELECT id, `select`, code, length(body), md5(body), length(raw), md5(raw), hex(fixed), hex(short), size, tags, json_unquote(json_extract(doc, '$.k[1]')) FROM `odd texts` ORDER BY id;
SELECT * FROM keyless ORDER BY n;
SELECT count(*) FROM unfilled;
SELECT n, copies, price FROM counted ORDER BY n;
