package main

// macros makes values in DuckDB from a row's number alone, so that a table is the same on any number of threads.
//
//	bits(x, salt)        63 random bits
//	below(x, salt, n)    one of 0 to n-1, all alike
//	zipf(x, salt, n)     one of 0 to n-1, where k comes about as often as 1/(k+1)
//	word(x, salt)        a word, and common ones more often
//	phrase(x, salt, n)   n words, for an n from 1 to 8
//	host(x)              the name of site x
//	address(x, site)     the URL of page x
//	code(x, n)           n hexadecimal digits, for an n up to 32
const macros = `
CREATE TEMP MACRO bits(x, salt) AS (hash(xor(x::BIGINT, salt::BIGINT << 40)) >> 1)::BIGINT;
CREATE TEMP MACRO below(x, salt, n) AS bits(x, salt) % n;
CREATE TEMP MACRO zipf(x, salt, n) AS least(floor(exp(ln(n + 1) * (bits(x, salt) / 9.3e18)))::BIGINT, n) - 1;
CREATE TEMP MACRO one_of(k, choices) AS choices[1 + k % len(choices)];
CREATE TEMP MACRO word(x, salt) AS one_of(zipf(x, salt, 240), string_split('` + words + `', ' '));
CREATE TEMP MACRO more(x, salt, wanted) AS CASE WHEN wanted THEN ' ' || word(x, salt) END;
CREATE TEMP MACRO phrase(x, salt, n) AS concat(word(x, salt), more(x, salt + 1, n > 1), more(x, salt + 2, n > 2), more(x, salt + 3, n > 3),
	more(x, salt + 4, n > 4), more(x, salt + 5, n > 5), more(x, salt + 6, n > 6), more(x, salt + 7, n > 7));
CREATE TEMP MACRO code(x, n) AS left(lower(concat(hex(hash(x, 1) | (1::UBIGINT << 63)), hex(hash(hash(x)) | (1::UBIGINT << 63)))), n);
CREATE TEMP MACRO host(x) AS concat(one_of(bits(x, 901), ['www.', 'www.', '', 'm.', 'shop.']), word(x, 902), word(x, 903),
	one_of(bits(x, 904), ['.com', '.com', '.org', '.net', '.de', '.io']));
CREATE TEMP MACRO address(x, site) AS concat(CASE WHEN below(site, 905, 5) = 0 THEN 'http://' ELSE 'https://' END, host(site), '/',
	word(x, 906), '/', CASE below(x, 907, 4)
		WHEN 0 THEN concat('item/', below(x, 908, 10000000))
		WHEN 1 THEN concat(word(x, 909), '-', word(x, 910), '-', word(x, 911), '-', below(x, 912, 100000), '.html')
		WHEN 2 THEN concat('search?q=', word(x, 913), '+', word(x, 914), '&page=', zipf(x, 915, 50))
		ELSE concat(word(x, 916), '?id=', below(x, 917, 1000000), '&utm_source=', word(x, 918), '&session=', code(x, 20)) END);
`

// words has 240 words. A few are not ASCII, as in real text.
const words = `news home video best free online shop sale new music weather game photo world city sport car phone review price ` +
	`recipe travel hotel movie book school health job bank map garden house kitchen winter summer forum blog market cheap guide ` +
	`football camera laptop ticket flight train river mountain island coffee pizza chicken cake bread salad dress shoes jacket watch ring ` +
	`baby family wedding birthday gift flower animal kitten puppy horse bird fish forest beach ocean bridge castle museum theatre concert ` +
	`guitar piano radio series episode season trailer download stream player server network printer monitor keyboard battery charger cable router tablet ` +
	`insurance mortgage credit budget salary pension invoice contract lawyer doctor dentist hospital vitamin fitness running cycling swimming tennis hockey chess ` +
	`history science physics algebra grammar dictionary translate lesson course exam student teacher library archive journal article report survey election council ` +
	`window mirror carpet curtain ladder hammer paint timber brick roof engine brake tyre diesel electric rental parking traffic airport harbour ` +
	`yellow purple silver golden modern classic simple quick local global private public double single large small early late fresh frozen ` +
	`repair install compare choose build clean cook grow learn paint order return cancel upgrade manual warranty delivery discount coupon auction ` +
	`north south east west valley meadow harvest orchard lantern compass anchor voyage summit canyon glacier desert thunder rainbow sunset midnight ` +
	`café München crème niño señal été größe fjäll smörgås żurek погода новости купить фильм 東京 天気 ταξίδι İzmir São Zürich`
