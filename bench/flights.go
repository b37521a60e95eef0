package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/kivi-engine/kivi/internal/tools/importer"
)

// flightsQueries are those of answers.json, which comes with the public flights.
var flightsQueries = []struct{ title, sql string }{
	{"Flights: totals", "SELECT count(*), sum(delay), min(delay), max(distance) FROM flights"},
	{"Flights: busiest origins", "SELECT origin, count(*) AS n, avg(delay) FROM flights WHERE distance > 500 GROUP BY origin ORDER BY n DESC LIMIT 5"},
	{"Flights: longest delays", "SELECT origin, destination, delay FROM flights ORDER BY delay DESC, origin LIMIT 3"},
	{"Flights: one week", "SELECT count(*), sum(distance) FROM flights WHERE date >= '2001-03-01' AND date < '2001-03-08' AND delay BETWEEN 15 AND 60"},
}

func benchFlights(s *workspace) error {
	file, _, err := s.flights(s.ctx, "Parquet")
	if err != nil {
		return err
	}
	var r queryEngines
	if r.kivi, err = s.openKiVi("kivi"); err != nil {
		return err
	}
	if _, err := importer.File(s.ctx, r.kivi, file, importer.Options{Table: "flights"}); err != nil {
		return err
	}
	if r.duck, err = s.duckDB("CREATE TABLE flights AS FROM " + literal(file) + "; CHECKPOINT"); err != nil {
		return err
	}
	return s.eachFlightsQuery(r, file, func(title, query string, want answer) error {
		return s.compareQuery(comparison{title, milliseconds}, r, query, want)
	})
}

// eachFlightsQuery gives each query with its answer: the published one, or else DuckDB's.
func (s *workspace) eachFlightsQuery(r queryEngines, file string, compare func(title, query string, want answer) error) error {
	published, err := publishedAnswers(filepath.Dir(file))
	for i := 0; i < len(flightsQueries) && err == nil; i++ {
		title, query := flightsQueries[i].title, flightsQueries[i].sql
		want, known := published[query]
		if !known {
			// Made flights have many ties, which the query must break for the engines to agree.
			title, query = title+" (generated)", tieBreaks.Replace(query)
			want, err = r.askDuckDB(s.ctx, query)
		}
		if err == nil {
			err = compare(title, query, want)
		}
	}
	return err
}

var tieBreaks = strings.NewReplacer("n DESC LIMIT", "n DESC, origin LIMIT", "origin LIMIT", "origin, destination LIMIT")

// publishedAnswers returns the answers that lie in a folder, if any do, by their queries.
func publishedAnswers(dir string) (map[string]answer, error) {
	text, err := os.ReadFile(filepath.Join(dir, "answers.json"))
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var files []struct {
		Queries []struct {
			SQL  string
			Rows answer
		}
	}
	if err := json.Unmarshal(text, &files); err != nil {
		return nil, fmt.Errorf("answers.json: %w", err)
	}
	answers := map[string]answer{}
	for _, file := range files {
		for _, q := range file.Queries {
			answers[q.SQL] = q.Rows
		}
	}
	return answers, nil
}
