package main

import (
	"context"
	"database/sql"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/tools/importer"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

const manyTypes = `SELECT i, i % 2 = 0 AS even, (i - 500)::SMALLINT AS small, hash(i) AS unsigned, CASE WHEN i % 3 > 0 THEN i / 7 END AS ratio,
	((i - 500) / 8)::DECIMAL(30, 3) AS wide, repeat('é', i % 5) AS text, encode(i::VARCHAR) AS blob, DATE '1969-01-01' + i::INT AS day,
	(TIMESTAMP '1969-12-31 23:59:00' + to_milliseconds(i * 77))::TIMESTAMP_MS AS instant,
	[i, NULL] AS list, {'a': i, 'b': [{'c': 'x'}]} AS struct, MAP {'k': i} AS map FROM range(3000) r(i)`

// DuckDB must find the same rows in a Parquet file as in what KiVi has imported from it and exported again.
func TestParquetAgreesWithDuckDB(t *testing.T) {
	ctx, dir := t.Context(), t.TempDir()
	var files []string
	if data := os.Getenv("KIVI_DATA"); data != "" {
		files, _ = filepath.Glob(filepath.Join(data, "parquet", "*.parquet"))
	}
	check.OK(t, withDuckDB("", func(duck *sql.DB) error {
		for _, version := range []string{"V1", "V2"} {
			files = append(files, filepath.Join(dir, version+".parquet"))
			_, err := duck.ExecContext(ctx, fmt.Sprintf("COPY (%s) TO %s (PARQUET_VERSION %s, ROW_GROUP_SIZE 2048)", manyTypes, literal(files[len(files)-1]), version))
			check.OK(t, err)
		}
		return withKiVi(filepath.Join(dir, "kivi"), func(db *kivi.DB) error {
			for _, file := range files {
				// KiVi refuses the one, and DuckDB differs from the published values in the other.
				if name := filepath.Base(file); name == "hadoop_lz4_compressed.parquet" || name == "int96_from_spark.parquet" {
					continue
				}
				if differing, err := compareImport(ctx, db, duck, file, filepath.Join(dir, "copy.parquet")); err != nil || differing > 0 {
					t.Errorf("%s: %d rows differ (%v)", file, differing, err)
				}
			}
			return nil
		})
	}))
}

func compareImport(ctx context.Context, db *kivi.DB, duck *sql.DB, file, exported string) (differing int, _ error) {
	result, err := importer.File(ctx, db, file, importer.Options{})
	if err != nil {
		return 0, err
	}
	err = db.View(ctx, func(tx *kivi.Txn) error {
		rows, err := tx.Scan(result.Schema.Name, kivi.Range{})
		if err != nil {
			return err
		}
		return render.ToFile(exported, func(w io.Writer) error { return render.Write(w, rows, render.Options{Format: render.Parquet}) })
	})
	if err != nil {
		return 0, err
	}
	var columns []string
	for i, c := range result.Schema.Columns {
		switch column := fmt.Sprint("#", i+1); {
		case strings.Contains(strings.Join(result.Notices, "\n"), fmt.Sprintf("%q is nested", c.Name)):
			columns = append(columns, "to_json("+column+")::VARCHAR")
		case c.Type == kivi.String:
			columns = append(columns, column+"::VARCHAR")
		default:
			columns = append(columns, column)
		}
	}
	err = duck.QueryRowContext(ctx, fmt.Sprintf(`WITH a AS (SELECT %s FROM %s), b AS (FROM %s)
		SELECT count(*) FROM ((FROM a EXCEPT ALL FROM b) UNION ALL (FROM b EXCEPT ALL FROM a))`, strings.Join(columns, ", "), literal(file), literal(exported))).Scan(&differing)
	return differing, err
}
