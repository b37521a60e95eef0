package render

import (
	"io"

	"github.com/apache/arrow/go/v17/arrow/ipc"

	"github.com/kivi-engine/kivi"
)

// writeArrow ends the stream only after the last row, so that a failed query never looks whole.
func writeArrow(w io.Writer, rows *kivi.Rows) error {
	records := rows.Arrow()
	defer records.Release()
	stream := ipc.NewWriter(w, ipc.WithSchema(records.Schema()))
	for records.Next() {
		if err := stream.Write(records.Record()); err != nil {
			return err
		}
	}
	if err := records.Err(); err != nil {
		return err
	}
	return stream.Close()
}
