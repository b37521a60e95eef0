package main

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/workload/ch"
)

// compareAnswers runs the same transactions on equal servers, and then fails unless each query has one answer. It returns the answers.
func (s *workspace) compareAnswers(servers []mixedServer) (answers [][][]string, _ error) {
	for _, server := range servers {
		if err := server.workload.Replay(s.ctx, min(chReplayed, 10*s.rows(chReplayed))); err != nil {
			return nil, fmt.Errorf("%s: %w", server.name, err)
		}
	}
	for q, sql := range ch.Queries("") {
		for i, server := range servers {
			rows, err := server.ask(s.ctx, sql)
			if i == 0 {
				answers = append(answers, rows)
			} else if err == nil {
				err = sameRows(rows, answers[q])
			}
			if err != nil {
				return nil, fmt.Errorf("query %d in %s: %w", q+1, server.name, err)
			}
		}
	}
	return answers, nil
}

func sameRows(got, ours [][]string) error {
	if len(got) != len(ours) {
		return fmt.Errorf("it has %d rows, and KiVi has %d", len(got), len(ours))
	}
	for i := range got {
		if !slices.EqualFunc(got[i], ours[i], sameText) {
			return fmt.Errorf("row %d is %q, and in KiVi %q", i+1, got[i], ours[i])
		}
	}
	return nil
}

// sameText lets fractions differ in their last digits, since PostgreSQL divides in decimal.
func sameText(theirs, ours string) bool {
	x, notX := strconv.ParseFloat(theirs, 64)
	y, notY := strconv.ParseFloat(ours, 64)
	return theirs == ours || notX == nil && notY == nil && strings.Contains(theirs, ".") && math.Abs(x-y) <= 1e-12*math.Abs(x)
}

// askAsText returns the counterpart of postgres.Analyst.Ask.
func askAsText(db *kivi.DB) func(context.Context, string) ([][]string, error) {
	return func(ctx context.Context, sql string) (all [][]string, _ error) {
		err := db.View(ctx, func(tx *kivi.Txn) error {
			rows, err := tx.Query(sql)
			if err != nil {
				return err
			}
			for width := len(rows.Columns()); rows.Next(); {
				texts := make([]string, width)
				for i := range texts {
					if value := rows.Row().Value(i); value != nil {
						texts[i] = fmt.Sprint(value)
					}
				}
				all = append(all, texts)
			}
			return rows.Err()
		})
		return all, err
	}
}
