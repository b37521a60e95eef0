package row

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
)

var errMalformed = errors.New("malformed row")

// Check reports whether bytes from the disk or the network are a row of this very version.
func (f *Format) Check(row []byte) error {
	if len(row) < versionBytes || versionOf(row) != f.Version {
		return errMalformed
	}
	return f.checkSlots(row)
}

// checkSlots reports whether Value is safe on a row of this or an earlier version.
func (f *Format) checkSlots(row []byte) error {
	if len(row) < versionBytes || versionOf(row) == 0 || versionOf(row) > f.Version {
		return errMalformed
	}
	columns, shift, fixed := len(f.Columns), 0, f.fixed
	if versionOf(row) != f.Version {
		columns, shift, fixed = f.earlier(row)
	}
	if len(row) < fixed {
		return errMalformed
	}
	end := uint32(fixed)
	for i, s := range f.slots[:columns] {
		if f.Columns[i].Type.Kind.Variable() {
			next := binary.LittleEndian.Uint32(row[s.offset-shift:])
			if next < end {
				return errMalformed
			}
			end = next
		}
	}
	if int(end) != len(row) {
		return errMalformed
	}
	return nil
}

// CheckWrite reports whether k is a whole key, and row is empty or a row with that key that a stored schema can read.
func (f *Format) CheckWrite(k, row []byte) error {
	if len(row) == 0 {
		if values, err := key.Decode(f.Table, k); err != nil || len(values) != len(f.Key) {
			return errMalformed
		}
		return nil
	}
	if err := f.checkSlots(row); err != nil {
		return err
	}
	for _, i := range f.Key {
		if f.Value(row, i).IsNull() {
			return errMalformed
		}
	}
	var scratch [64]byte
	if !bytes.Equal(f.AppendKey(scratch[:0], row), k) {
		return errMalformed
	}
	return nil
}

// CheckSize reports whether a key and a row are within the limits.
func (f *Format) CheckSize(k, row []byte) error {
	switch {
	case len(k) > key.MaxBytes:
		return fmt.Errorf("table %q: %w: a key of %d bytes, and the limit is %d", f.Name, errs.ErrTooLarge, len(k), key.MaxBytes)
	case len(row) > MaxBytes:
		return fmt.Errorf("table %q: %w: a row of %d bytes, and the limit is %d", f.Name, errs.ErrTooLarge, len(row), MaxBytes)
	}
	return nil
}

// Duplicate returns the error for an insert of a key that is there.
func (f *Format) Duplicate(k []byte) error {
	return fmt.Errorf("table %q: %w %s", f.Name, errs.ErrDuplicateKey, key.Format(f.Table, k))
}
