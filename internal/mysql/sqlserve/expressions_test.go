//go:build gms_pure_go

package sqlserve

import (
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
)

// class is a sort of expression.
type class byte

const (
	integerClass  class = 'i'
	decimalClass  class = 'd'
	doubleClass   class = 'f'
	textClass     class = 's'
	dateClass     class = 'D'
	datetimeClass class = 'M'
	timeClass     class = 'T'
	truthClass    class = 'b'
)

const allClasses = "idfsDMT"

// MariaDB takes some functions and comparisons of rows to reject the NULLs of an outer join, so COALESCE and NULLIF hide those. It compares
// a CAST to CHAR with an integer as an integer, and gives a function of a double too few places, hence CONCAT and 0e0.
//
// forms has the ways to make an expression of each class. A $ and a class stands for an expression, $n for any number, $x for any one
// class, $l for a decimal column or literal, $c for a small count, $m for a date with or without a time, $p for a pattern, $q for a part of a text, $u for a unit and $o for a comparison.
var forms = map[class]string{
	integerClass: `($i + $i); ($i - $i); ($i * $c); ($i DIV $i); ($d DIV $i); ($i % $i); mod($i, $c); (- $i); abs($i); sign($n); ceil($d); ceiling($d); floor($d);
		round($i, $c); truncate($i, $c); ($i & $i); ($i | $c); ($i ^ $i); ($i << $c); ($i >> $c); bit_count($i); length($s); octet_length($s); bit_length($s);
		char_length($s); character_length($s); locate($q, $s); locate('a', $s, $c); instr($s, $q); position($q IN $s); find_in_set($s, 'a,B,,oak'); ascii($s); crc32($s);
		strcmp($s, $s); coalesce(field($s, $s, $s)); coalesce(field($i, $c, $c)); year($m); quarter($m); month($m); day($m); dayofmonth($m); dayofyear($m); dayofweek($m); weekday($m);
		week($m); week($m, abs($c)); weekofyear($m); yearweek($m); to_days($m); datediff($m, $m); hour($T); minute($M); second($T); microsecond($M); time_to_sec(sec_to_time($i));
		timestampdiff($u, $m, $m); extract($u FROM $M); CAST($n AS SIGNED); CAST($s AS SIGNED); CAST(abs($i) AS UNSIGNED); ($D + 0); $b; isnull($x);
		json_valid(json_quote(hex($s))); json_length(json_array(coalesce($i), coalesce($D)))`,
	decimalClass: `($d + $d); ($d - $i); ($d * $d); ($i / $i); ($l / $i); (($l / $i) / $i); ($i / $d); (abs($d) % $d); mod(-7.25, $c); (- $d); abs($d); round($d); round($d * 1.0000, $c); truncate($d * 1.0000, $c);
		CAST($n AS DECIMAL(12, 3)); CAST($s AS DECIMAL(6, 1))`,
	doubleClass: `($f + $n); ($f * $n); ($n - $f); ($f / $n); ($s + 0e0); abs($f); (floor($f) + 0e0); (round($f, $c) + 0e0); (truncate($f, $c) + 0e0); sqrt($n); exp($c); ln($n); log($n); log(3, $n); log2($n);
		log10($n); pow($c, $c); power($n, 2); sin($c); cos($c); tan($c); cot(1.5); asin($n); acos($n); atan($n); atan2($c, 2); degrees($n); radians($n); CAST($n AS DOUBLE)`,
	textClass: `concat($s, $s); concat($s, $i); concat($d, $m); concat_ws($s, $s, $i); lower($s); lcase($s); upper($s); ucase($s); substring($s, $c); substr($s, $c, $c); mid($s, $c, $c);
		left($s, $c); right($s, $c); reverse($s); repeat($s, $c); replace($s, $q, 'xy'); substring_index($s, 'a', $c); insert($s, $c, $c, 'ñ'); lpad($s, $c, 'é-'); rpad($s, $c, 'x');
		space($c); trim($s); ltrim($s); rtrim($s); trim(LEADING 'a' FROM $s); trim('a' FROM $s); md5($s); sha1($s); sha($i); hex($s); hex($i); hex(unhex(hex($s))); elt($c, $s, $s);
		dayname($m); monthname($m); date_format($m, '%Y-%m-%d %H:%i:%s %a %b %c %D %e %f %j %k %l %p %U %u %V %v %w %X %x %y'); CAST($i AS CHAR); concat(CAST($d AS CHAR), ''); CAST($m AS CHAR);
		CAST(json_unquote(json_extract(json_object('k', json_array(coalesce($i), concat_ws('"', 'é', coalesce(hex($s))))), '$.k[1]')) AS CHAR)`,
	dateClass:     `date($m); last_day($m); CAST($m AS DATE); ($D + INTERVAL $c MONTH); date_sub($D, INTERVAL $c DAY); adddate($D, INTERVAL $c YEAR); subdate($D, INTERVAL $c WEEK)`,
	datetimeClass: `($M + INTERVAL $c $u); date_add($D, INTERVAL $c HOUR); timestampadd($u, $c, $M); timestamp($D); CAST($D AS DATETIME); CAST($M AS DATETIME(6))`,
	timeClass:     `sec_to_time($i); time(CAST($D AS DATETIME))`,
	truthClass: `($x $o $x); ($x $o $x); ($n $o $n); ($m $o $m); ($s $o $c); ($x IS NULL); ($x IS NOT NULL); ($b AND $b); ($b OR $b); ($b XOR $b); (NOT $b); ($b IS TRUE); ($n IS NOT FALSE);
		($x IN ($x, $x)); ($x NOT IN ($x, $x, $x)); ($x BETWEEN $x AND $x); ($s LIKE $p); ($s NOT LIKE $p); (hex($s) REGEXP '^6[1-5]|b$'); nullif(($i, $s) = ($i, $s), 9); nullif(($i, $i) < ($i, $i), 9); ($x <=> $x)`,
}

// choices are the forms of every class, in which $x stands for that class.
const choices = `if($b, $x, $x); coalesce($x, $x); ifnull($x, $x); nullif($x, $x); CASE WHEN $b THEN $x ELSE $x END; CASE $i WHEN $c THEN $x END`

// outermost are further choices, for the classes whose equal values are the same.
const outermost = `; greatest($x, $x); least($x, $x, $x)`

// unrepeatable are the functions whose results can't be compared.
const unrepeatable = "now() current_timestamp() localtime() localtimestamp() utc_timestamp() curdate() current_date() utc_date() rand()"

var literals = map[class][]string{
	integerClass:  {"0", "1", "2", "3", "5", "-1", "-7", "10", "100", "127", "1000", "65536"},
	decimalClass:  {"0.0", "1.5", "-2.5", "0.25", "2.00", "3.14", "-0.05", "100.10", "999.99"},
	doubleClass:   {"0e0", "1.5e0", "-2.5e0", "2e0", "1.25e2", "1e-3", "3e5"},
	textClass:     {"''", "'a'", "'A'", "'a '", "'b'", "'oak'", "'Oak'", "'é'", "'e'", "'añb'", "'a_b'", "'12'", "'3x'", "' 7'", "'1.5'", "'банан'"},
	dateClass:     {"'2020-01-31'", "'2020-02-29'", "'1999-12-31'", "'2021-01-03'", "'2024-12-30'", "'1970-01-01'"},
	datetimeClass: {"'2020-01-31 00:00:00'", "'2020-02-29 23:59:59'", "'1999-12-31 12:30:00'", "'2021-01-03 01:02:03'"},
	timeClass:     {"'00:00:00.000000'", "'12:30:00.000000'", "'-01:02:03.000004'", "'100:00:01.500000'"},
}

var typedLiterals = map[class]string{dateClass: "DATE ", datetimeClass: "TIMESTAMP ", timeClass: "TIME "}

type generatedColumn struct {
	name  string
	class class
}

// generator makes up tables and statements.
type generator struct {
	*rand.Rand
	collation string
	tables    [][]generatedColumn
	// visible has the columns that an expression may name, and aliases counts the tables of the statement.
	visible []generatedColumn
	aliases int
}

func (g *generator) one(of ...string) string { return of[g.IntN(len(of))] }

func (g *generator) chance(percent int) bool { return g.IntN(100) < percent }

func (g *generator) class(of string) class { return class(of[g.IntN(len(of))]) }

func (g *generator) leaf(c class) string {
	named := slices.DeleteFunc(slices.Clone(g.visible), func(column generatedColumn) bool { return column.class != c })
	if len(named) > 0 && g.chance(75) {
		return named[g.IntN(len(named))].name
	}
	return typedLiterals[c] + g.one(literals[c]...)
}

func (g *generator) expression(c class, depth int) string {
	switch {
	case c != truthClass && (depth <= 0 || g.chance(25)):
		return g.leaf(c)
	case depth > 1 && g.chance(12):
		return g.subquery(c)
	case depth <= 0:
		return g.fill("($x $o $x)", g.class(allClasses), 0)
	case c != truthClass && g.chance(20):
		all := choices
		if c != textClass {
			all += outermost
		}
		return g.fill(g.one(strings.Split(all, ";")...), c, depth)
	default:
		return g.fill(g.one(strings.Split(forms[c], ";")...), g.class(allClasses), depth)
	}
}

var placeholder = regexp.MustCompile(`\$\w`)

func (g *generator) fill(form string, x class, depth int) string {
	return placeholder.ReplaceAllStringFunc(strings.TrimSpace(form), func(found string) string {
		c := class(found[1])
		switch c {
		case 'c':
			return g.one("0", "1", "1", "2", "3", "4", "-1", "-2")
		case 'p':
			return g.one("'a%'", "'%a%'", "'_'", "'O_k'", `'a\_b'`, "'%'", "'e'", "'a|_%' ESCAPE '|'", g.leaf(textClass))
		case 'q':
			// MariaDB does not find a letter by one that is equal and has another length.
			return g.one("'a'", "'AK'", "'b'", "'Б'", "''", "'2'")
		case 'u':
			return g.one("YEAR", "QUARTER", "MONTH", "WEEK", "DAY", "HOUR", "MINUTE", "SECOND")
		case 'o':
			return g.one("=", "=", "<>", "<", "<=", ">", ">=")
		case 'l':
			return g.leaf(decimalClass)
		case 'x':
			c = x
		case 'n':
			c = g.class("idf")
		case 'm':
			c = g.class("DM")
		}
		return g.expression(c, depth-1)
	})
}
