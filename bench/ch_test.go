package main

import (
	"io"
	"testing"
)

// The smallest scale leaves many queries without a row, which would agree too easily.
func TestTheMixedQueriesHaveRowsAndAgreeWithPostgres(t *testing.T) {
	compare := workload{"ch", func(s *workspace) error {
		servers, _, err := s.mixedServers()
		if err != nil {
			return err
		}
		answers, err := s.compareAnswers(servers)
		for q, rows := range answers {
			if len(rows) == 0 || rows[0][len(rows[0])-1] == "" {
				t.Errorf("query %d gives %q", q+1, rows)
			}
		}
		return err
	}}
	if err := compare.runInWorkspace(t.Context(), options{scale: 0.05}, &report{out: io.Discard}); err != nil {
		t.Error(err)
	}
}

func TestAnswersThatDifferAreNoticed(t *testing.T) {
	theirs := [][]string{{"1767225600000001", "0.33333333333333333333"}}
	if err := sameRows(theirs, [][]string{{"1767225600000001", "0.3333333333333333"}}); err != nil {
		t.Error(err)
	}
	for _, ours := range [][][]string{nil, {{"1767225600000002", "0.3333333333333333"}}, {{"1767225600000001", "0.333333"}}, {{"1767225600000001", ""}}} {
		if sameRows(theirs, ours) == nil {
			t.Errorf("%q passes for %q", ours, theirs)
		}
	}
}
