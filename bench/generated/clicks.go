package main

import (
	"context"
	"database/sql"
	"fmt"

	"github.com/kivi-engine/kivi/bench/harness"
)

// clicks is a month of page views in the order of their time. A visit's views lie near each other, and share their user.
func clicks(scale float64) harness.Source {
	return harness.Source{
		Suite:  harness.Suite{Name: "clicks", Scale: scale, Keys: map[string]string{"clicks": "id"}, Ordered: true},
		Tables: macros + fmt.Sprintf("CREATE TEMP MACRO total() AS %d::BIGINT;", max(int(5e6*scale), 1000)) + clickTable,
		Queries: func(ctx context.Context, duck *sql.DB) ([]string, error) {
			users, err := harness.Column(ctx, duck, "SELECT user_id FROM clicks WHERE id = 777")
			if err != nil {
				return nil, err
			}
			return clickQueries(users[0]), nil
		},
	}
}

// clickTable computes the text of each page and search once, and looks it up for each view.
const clickTable = `
CREATE TEMP TABLE pages AS
SELECT page, site, address(page, site) AS url,
	concat(upper(left(word(page, 1), 1)), substr(word(page, 1), 2), ' ', phrase(page, 2, 2 + below(page, 10, 6)), ' - ', host(site)) AS title
FROM (SELECT range AS page, zipf(range, 11, 3000) AS site FROM range(total() // 3));

CREATE TEMP TABLE searches AS SELECT range AS search, phrase(range, 12, 2 + below(range, 20, 4)) AS words FROM range(total() // 8);

CREATE TEMP TABLE views AS
WITH visits AS (SELECT range AS i, range // 256 * 64 + zipf(range, 21, 64) AS visit FROM range(total()))
SELECT i, visit,
	CASE WHEN below(visit, 22, 4) = 0 THEN zipf(visit, 23, total() // 4) ELSE below(visit, 24, total() // 2) END AS person,
	CASE WHEN below(i, 25, 3) = 0 THEN below(i, 26, total() // 3) ELSE zipf(i, 27, total() // 3) END AS page,
	CASE WHEN below(i, 28, 4) > 0 THEN zipf(i, 29, total() // 3) END AS source,
	CASE below(i, 30, 15) WHEN 0 THEN zipf(i, 31, total() // 8) WHEN 1 THEN below(i, 31, total() // 8) END AS search,
	TIMESTAMP '2025-03-01' + to_seconds(i * 2678400 // total()) AS moment
FROM visits;

CREATE TABLE clicks AS SELECT
	i AS id,
	bits(i, 40) AS view_id,
	moment AS event_time,
	moment::DATE AS event_date,
	moment + to_seconds(3600 * (below(person, 41, 12) - 4) + below(person, 42, 90)) AS client_time,
	p.site::INTEGER AS site_id,
	bits(person, 43) AS user_id,
	bits(visit, 44) AS visit_id,
	(below(person + below(visit, 45, 2), 46, 4294967296) - 2147483648)::INTEGER AS client_ip,
	zipf(person, 47, 4000)::INTEGER AS region_id,
	one_of(zipf(person, 48, 16), ['US', 'DE', 'GB', 'FR', 'BR', 'IN', 'JP', 'PL', 'ES', 'IT', 'TR', 'CA', 'MX', 'SE', 'GR', 'KE']) AS country,
	CASE WHEN below(person, 49, 10) > 0 THEN concat(word(zipf(person, 47, 4000), 50), 'ton') END AS city,
	one_of(zipf(person, 51, 8), ['en', 'de', 'fr', 'pt', 'es', 'ja', 'pl', 'tr']) AS language,
	p.url AS url,
	bits(v.page, 52) AS url_hash,
	p.title AS title,
	coalesce(r.url, '') AS referrer,
	coalesce(bits(source, 52) * sign(source + 1), 0) AS referrer_hash,
	coalesce(below(source, 53, 40), 0)::SMALLINT AS referrer_category,
	zipf(v.page, 54, 300)::SMALLINT AS page_category,
	coalesce(s.words, '') AS search_phrase,
	(CASE WHEN v.search IS NULL THEN 0 ELSE 1 + zipf(i, 55, 30) END)::SMALLINT AS search_engine,
	(CASE WHEN below(visit, 56, 60) = 0 THEN 1 + zipf(visit, 57, 20) ELSE 0 END)::SMALLINT AS ad_network,
	(zipf(visit, 58, 10) - 1)::SMALLINT AS traffic_source,
	CASE WHEN below(visit, 59, 12) = 0 THEN word(visit, 60) END AS utm_source,
	CASE WHEN below(visit, 59, 12) = 0 THEN one_of(bits(visit, 61), ['email', 'cpc', 'social', 'banner']) END AS utm_medium,
	CASE WHEN below(visit, 59, 12) = 0 THEN concat(word(visit, 62), '_', 2020 + below(visit, 63, 6)) END AS utm_campaign,
	zipf(person, 64, 40)::SMALLINT AS os,
	zipf(person, 65, 60)::SMALLINT AS browser,
	(130 - zipf(person, 66, 50))::SMALLINT AS browser_major,
	concat(below(person, 67, 10), '.', zipf(person, 68, 30)) AS browser_minor,
	(below(person, 69, 8) = 0)::SMALLINT AS is_mobile,
	(CASE WHEN below(person, 69, 8) = 0 THEN 1 + zipf(person, 70, 25) ELSE 0 END)::SMALLINT AS phone_maker,
	CASE WHEN below(person, 69, 8) = 0 THEN concat('Model ', upper(code(zipf(person, 71, 160), 4))) ELSE '' END AS phone_model,
	one_of(zipf(person, 72, 8), [1920, 1366, 1536, 1440, 390, 2560, 1280, 3840])::SMALLINT AS screen_width,
	one_of(zipf(person, 72, 8), [1080, 768, 864, 900, 844, 1440, 720, 2160])::SMALLINT AS screen_height,
	one_of(zipf(person, 73, 3), [24, 32, 16])::SMALLINT AS colour_depth,
	(320 + below(visit, 74, 1600))::SMALLINT AS window_width,
	(400 + below(visit, 75, 700))::SMALLINT AS window_height,
	(60 * (below(person, 41, 12) - 4))::SMALLINT AS time_zone,
	(below(person, 76, 50) > 0)::SMALLINT AS has_cookies,
	(below(person, 77, 200) > 0)::SMALLINT AS has_scripts,
	(below(i, 78, 14) = 0)::SMALLINT AS is_refresh,
	(below(i, 79, 25) = 0)::SMALLINT AS is_link,
	(below(i, 80, 400) = 0)::SMALLINT AS is_download,
	(below(visit, 81, 5) = 0)::SMALLINT AS is_bounce,
	below(person, 82, 70) = 0 AS is_robot,
	CASE WHEN below(person, 83, 3) > 0 THEN (16 + below(person, 84, 60))::SMALLINT END AS age,
	CASE WHEN below(person, 85, 2) > 0 THEN (1 + below(person, 86, 5))::SMALLINT END AS income_band,
	below(person, 87, 16384)::INTEGER AS interests,
	(CASE WHEN below(i, 88, 40) = 0 THEN one_of(bits(i, 89), [301, 404, 404, 500]) ELSE 200 END)::SMALLINT AS status,
	zipf(i, 90, 400)::INTEGER AS dns_ms,
	zipf(i, 91, 1500)::INTEGER AS connect_ms,
	(20 + zipf(i, 92, 8000))::INTEGER AS response_ms,
	CASE WHEN below(i, 93, 5) > 0 THEN (100 + zipf(i, 94, 30000))::INTEGER END AS render_ms,
	(500 + below(v.page, 95, 400000))::INTEGER AS page_bytes,
	CASE WHEN below(i, 96, 3) = 0 THEN below(i, 97, 1001) / 1000 END AS scroll_depth,
	CASE WHEN below(i, 98, 150) = 0 THEN code(i, 16) END AS order_id,
	CASE WHEN below(i, 98, 150) = 0 THEN ((99 + zipf(i, 99, 90000)) / 100)::DECIMAL(12, 2) END AS order_amount,
	CASE WHEN below(i, 98, 150) = 0 THEN one_of(zipf(person, 100, 4), ['USD', 'EUR', 'GBP', 'JPY']) END AS currency
FROM views v JOIN pages p ON p.page = v.page LEFT JOIN pages r ON r.page = v.source LEFT JOIN searches s ON s.search = v.search
ORDER BY i`
