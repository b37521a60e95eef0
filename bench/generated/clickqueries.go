package main

// clickQueries is what a dashboard asks of the click log. Each has a short answer in a full order.
func clickQueries(user string) []string {
	const week = "site_id = 1 AND event_date BETWEEN DATE '2025-03-08' AND DATE '2025-03-21' AND is_refresh = 0"
	return []string{
		"SELECT count(*), sum(ad_network), avg(screen_width), avg(render_ms) FROM clicks WHERE traffic_source <> 0",
		"SELECT avg(user_id), min(client_time), max(client_time) FROM clicks",
		"SELECT id, url FROM clicks WHERE user_id = " + user + " ORDER BY id LIMIT 20",
		"SELECT count(*), sum(response_ms) FROM clicks WHERE region_id = 229",

		"SELECT count(DISTINCT user_id) FROM clicks",
		"SELECT count(DISTINCT search_phrase) FROM clicks",
		"SELECT count(DISTINCT url), count(DISTINCT client_ip) FROM clicks",
		"SELECT region_id, count(DISTINCT user_id) AS users FROM clicks GROUP BY 1 ORDER BY users DESC, 1 LIMIT 10",
		"SELECT country, sum(is_bounce), count(*) AS views, avg(response_ms), count(DISTINCT visit_id) FROM clicks GROUP BY 1 ORDER BY views DESC, 1 LIMIT 10",
		"SELECT phone_maker, phone_model, count(DISTINCT user_id) AS users FROM clicks WHERE phone_model <> '' GROUP BY 1, 2 ORDER BY users DESC, 1, 2 LIMIT 10",
		"SELECT search_phrase, count(DISTINCT user_id) AS users FROM clicks WHERE search_phrase <> '' GROUP BY 1 ORDER BY users DESC, 1 LIMIT 10",

		"SELECT search_phrase, count(*) AS views FROM clicks WHERE search_phrase <> '' GROUP BY 1 ORDER BY views DESC, 1 LIMIT 10",
		"SELECT url, count(*) AS views FROM clicks GROUP BY 1 ORDER BY views DESC, 1 LIMIT 10",
		"SELECT user_id, count(*) AS views FROM clicks GROUP BY 1 ORDER BY views DESC, 1 LIMIT 10",
		"SELECT user_id, search_phrase, count(*) AS views FROM clicks GROUP BY 1, 2 ORDER BY views DESC, 1, 2 LIMIT 10",
		"SELECT user_id, extract(minute FROM event_time), search_phrase, count(*) AS views FROM clicks GROUP BY 1, 2, 3 ORDER BY views DESC, 1, 2, 3 LIMIT 10",
		"SELECT search_engine, client_ip, count(*) AS views, sum(is_refresh), avg(window_width) FROM clicks WHERE search_phrase <> '' GROUP BY 1, 2 ORDER BY views DESC, 1, 2 LIMIT 10",
		"SELECT view_id, client_ip, count(*) AS views, sum(is_refresh), avg(window_width) FROM clicks GROUP BY 1, 2 ORDER BY views DESC, 1, 2 LIMIT 10",

		"SELECT count(*) FROM clicks WHERE url LIKE '%camera%'",
		"SELECT search_phrase, min(url), count(*) AS views FROM clicks WHERE url LIKE '%travel%' AND search_phrase <> '' GROUP BY 1 ORDER BY views DESC, 1 LIMIT 10",
		"SELECT city, min(title), count(DISTINCT user_id) AS users FROM clicks WHERE title ILIKE '%Hotel%' AND url NOT LIKE '%.org/%' GROUP BY 1 ORDER BY users DESC, 1 LIMIT 10",
		"SELECT site_id, avg(length(url)) AS letters, count(*) FROM clicks WHERE url <> '' GROUP BY 1 HAVING count(*) > 100 ORDER BY letters DESC, 1 LIMIT 25",
		`SELECT regexp_replace(referrer, '^https?://(?:www\.)?([^/]+)/.*$', '\1') AS site, avg(strlen(referrer)), count(*) AS views, min(referrer) FROM clicks WHERE referrer <> '' GROUP BY 1 ORDER BY views DESC, 1 LIMIT 25`,
		"SELECT split_part(url, '/', 4) AS section, count(*) AS views, max(length(title)) FROM clicks GROUP BY 1 ORDER BY views DESC, 1 LIMIT 10",
		"SELECT lower(substring(title, 1, 12)) AS start, count(*) AS views FROM clicks GROUP BY 1 ORDER BY views DESC, 1 LIMIT 10",
		"SELECT regexp_extract(url, 'utm_source=([a-z]+)', 1) AS source, count(*) AS views FROM clicks WHERE regexp_matches(url, '[?&]id=[0-9]+') GROUP BY 1 ORDER BY views DESC, 1 LIMIT 10",
		"SELECT country || '/' || language AS locale, sum(CASE WHEN status >= 400 THEN 1 ELSE 0 END) AS errors, sum(order_amount) FROM clicks GROUP BY 1 ORDER BY errors DESC, 1 LIMIT 10",

		"SELECT * FROM clicks WHERE url LIKE '%guitar%' ORDER BY client_time, id LIMIT 10",
		"SELECT search_phrase FROM clicks WHERE search_phrase <> '' ORDER BY search_phrase LIMIT 10",
		"SELECT id, title, response_ms FROM clicks ORDER BY response_ms DESC, view_id LIMIT 10 OFFSET 1000",
		"SELECT title, count(*) AS views FROM clicks WHERE " + week + " GROUP BY 1 ORDER BY views DESC, 1 LIMIT 10 OFFSET 100",
		"SELECT traffic_source, CASE WHEN search_engine = 0 AND ad_network = 0 THEN referrer ELSE '' END, url, count(*) AS views FROM clicks WHERE " + week + " GROUP BY 1, 2, 3 ORDER BY views DESC, 1, 2, 3 LIMIT 10 OFFSET 1000",
		"SELECT date_trunc('hour', event_time) AS hour, count(*), avg(dns_ms + connect_ms + response_ms) FROM clicks WHERE NOT is_robot AND status IN (200, 301) GROUP BY 1 ORDER BY 1 LIMIT 10 OFFSET 200",
	}
}
