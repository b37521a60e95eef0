package tpcc

import (
	"math/rand/v2"

	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
)

const districtsEach = 10

// Scale is the size of the database.
type Scale struct {
	Warehouses int64
	// Customers is for each district, which starts with as many orders. Items is at least 15.
	Customers, Items int64
}

// Standard returns the scale that TPC-C lays down.
func Standard(warehouses int) Scale { return Scale{int64(warehouses), 3000, 100_000} }

// delivered is how many of a district's first orders have been delivered.
func (s Scale) delivered() int64 { return s.Customers * 7 / 10 }

func (s Scale) lastNames() int64 { return min(s.Customers, 1000) }

// The constants of the skewed draws. Those for last names must differ by 65 to 119, and not by 96 or 112.
const (
	loadNameShift = 157
	runNameShift  = 223
	customerShift = 259
	itemShift     = 7911
)

// random draws values as clauses 2.1.6 and 4.3.2 say.
type random struct {
	*rand.Rand
	Scale
}

// between includes both bounds.
func (d random) between(least, most int64) int64 { return least + d.Int64N(most-least+1) }

func (d random) percent(chance int) bool { return d.IntN(100) < chance }

func (d random) skewed(mask, shift, least, most int64) int64 {
	return ((d.between(0, mask)|d.between(least, most))+shift)%(most-least+1) + least
}

func (d random) district() int64 { return d.between(1, districtsEach) }
func (d random) customer() int64 { return d.skewed(1023, customerShift, 1, d.Customers) }
func (d random) item() int64     { return d.skewed(8191, itemShift, 1, d.Items) }

func (d random) lastName(shift int64) string {
	return lastName(d.skewed(255, shift, 0, d.lastNames()-1))
}

func lastName(number int64) string {
	syllables := [...]string{"BAR", "OUGHT", "ABLE", "PRI", "PRES", "ESE", "ANTI", "CALLY", "ATION", "EING"}
	return syllables[number/100] + syllables[number/10%10] + syllables[number%10]
}

// elsewhere returns another warehouse with some chance in a hundred, if there is one.
func (d random) elsewhere(home int64, chance int) int64 {
	if d.Warehouses == 1 || !d.percent(chance) {
		return home
	}
	return (home-1+d.between(1, d.Warehouses-1))%d.Warehouses + 1
}

func (d random) of(alphabet string, least, most int64) string {
	text := make([]byte, d.between(least, most))
	for i := range text {
		text[i] = alphabet[d.IntN(len(alphabet))]
	}
	return string(text)
}

// Letters has the characters of random texts.
const Letters = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"

func (d random) letters(least, most int64) string { return d.of(Letters, least, most) }

func (d random) digits(count int64) string { return d.of("0123456789", count, count) }

const original = "ORIGINAL"

// itemData draws the data column of an item or of its stock.
func (d random) itemData() string {
	text := d.letters(26, 50)
	if !d.percent(10) {
		return text
	}
	at := d.IntN(len(text) - len(original) + 1)
	return text[:at] + original + text[at+len(original):]
}

func (d random) address(cells []testbed.Cell) {
	for i, text := range []string{d.letters(10, 20), d.letters(10, 20), d.letters(10, 20), d.letters(2, 2), d.digits(4) + "11111"} {
		cells[i].Text = text
	}
}
