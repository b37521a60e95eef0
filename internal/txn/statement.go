package txn

import (
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// Query implements backend.Txn.
func (tx *Txn) Query(sql string, args []value.Value) ([]schema.Column, vector.Stream, error) {
	s, err := sqlparse.Parse(tx.ctx, sql)
	if err != nil {
		return nil, nil, err
	}
	if len(args) != s.Parameters {
		return nil, nil, fmt.Errorf("wrong number of parameters: the query has %d, and got %d", s.Parameters, len(args))
	}
	return tx.runQuery(s, args)
}
