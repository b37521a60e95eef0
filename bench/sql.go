package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/bench/mysqlserver"
	"github.com/kivi-engine/kivi/internal/tools/importer"
)

// madeAirports goes with madeFlights. Some flights have no airport, some airports no flight, and some no state.
const madeAirports = `SELECT side || i AS iata, 'Field, ' || side || i AS name, 'City ' || i % 40 AS city,
	CASE WHEN i % 17 > 0 THEN ['CA', 'TX', 'HI', 'NY', 'AK'][1 + i % 5] END AS state, 20 + i / 4 AS latitude FROM range(5, 120) r(i), (VALUES ('A'), ('B')) v(side)`

// joins have no ties, sort no NULL, and mean the same in MySQL and in DuckDB.
var joins = []struct{ title, sql string }{
	{"Join: delays by state", `SELECT a.state, count(*) AS n, sum(f.delay), max(f.distance) FROM flights f JOIN airports a ON a.iata = f.origin
		WHERE a.state IS NOT NULL GROUP BY a.state ORDER BY n DESC, a.state`},
	{"Join: both ends of late flights", `SELECT o.city, d.name, f.delay FROM flights f JOIN airports o ON o.iata = f.origin JOIN airports d ON d.iata = f.destination
		WHERE f.delay > 160 AND o.state = 'CA' AND o.state <> d.state AND o.city IS NOT NULL ORDER BY f.delay DESC, o.city, d.name LIMIT 50`},
	{"Join: outer, to a grouping", `SELECT a.iata, a.latitude, t.n FROM airports a LEFT JOIN (SELECT origin, count(*) AS n FROM flights GROUP BY origin) t ON t.origin = a.iata
		WHERE a.state = 'HI' ORDER BY a.iata`},
	{"Join: airports with no long flight", `SELECT count(*), min(iata), max(name) FROM airports WHERE iata NOT IN (SELECT destination FROM flights WHERE distance > 2400)`},
	{"Join: the busiest of each state", `WITH busy AS (SELECT origin, count(*) AS n FROM flights GROUP BY origin),
		ranked AS (SELECT a.state, a.name, b.n, row_number() OVER (PARTITION BY a.state ORDER BY b.n DESC, a.iata) AS place FROM busy b JOIN airports a ON a.iata = b.origin)
		SELECT state, name, n FROM ranked WHERE place = 1 AND state IS NOT NULL ORDER BY state`},
}

// benchSQL asks kivi-sql, in a process of its own, and the Go API on a copy of its directory.
func benchSQL(s *workspace) error {
	flights, _, err := s.flights(s.ctx, "Parquet")
	if err != nil {
		return err
	}
	r, server, err := s.serveFlights(flights)
	if err != nil {
		return err
	}
	overSQL := func(ctx context.Context, query string) (answer, error) { return askSQL(ctx, server.DB, query) }
	err = s.eachFlightsQuery(r, flights, func(title, query string, want answer) error {
		title = strings.Replace(title, ":", " through SQL:", 1)
		return s.compare(comparison{title, milliseconds}, s.asking("kivi-sql", overSQL, query, want), s.asking("The Go API", r.askKiVi, query, want))
	})
	for i := 0; i < len(joins) && err == nil; i++ {
		var want answer
		title, query := joins[i].title, joins[i].sql
		if want, err = r.askDuckDB(s.ctx, query); err == nil && len(want) == 0 {
			err = fmt.Errorf("%s: it has no rows to compare", title)
		}
		if err == nil {
			err = s.compareCold(comparison{title, milliseconds}, 1, s.asking("kivi-sql", overSQL, query, want), s.asking("DuckDB", r.askDuckDB, query, want))
		}
	}
	return err
}

// serveFlights gives the flights and the airports to each engine.
func (s *workspace) serveFlights(flights string) (r queryEngines, _ *mysqlserver.Server, err error) {
	// The public flights have their airports beside them.
	airports := filepath.Join(filepath.Dir(flights), "airports.csv")
	made := ""
	if filepath.Dir(flights) == s.dir {
		made = "COPY (" + madeAirports + ") TO " + literal(airports) + ";"
	}
	if r.duck, err = s.duckDB(made + "CREATE TABLE flights AS FROM " + literal(flights) + "; CREATE TABLE airports AS FROM " + literal(airports) + "; CHECKPOINT"); err != nil {
		return r, nil, err
	}
	err = withKiVi(s.path("served"), func(db *kivi.DB) error {
		_, first := importer.File(s.ctx, db, flights, importer.Options{Table: "flights"})
		_, second := importer.File(s.ctx, db, airports, importer.Options{Table: "airports", Key: []string{"iata"}})
		return errors.Join(first, second)
	})
	if err == nil {
		err = os.CopyFS(s.path("embedded"), os.DirFS(s.path("served")))
	}
	if err == nil {
		r.kivi, err = s.openKiVi("embedded")
	}
	if err != nil {
		return r, nil, err
	}
	program, err := mysqlserver.Build(s.ctx, s.path("kivi-sql"))
	if err != nil {
		return r, nil, err
	}
	server, err := program.Start(s.ctx, s.path("served"), memoryBytes, s.profile("sql"))
	if err == nil {
		s.open = append(s.open, server)
	}
	return r, server, err
}
