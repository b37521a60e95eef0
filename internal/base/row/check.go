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

// Check returns an error unless bytes from the disk or the network are a row of exactly this version.
func (f *Format) Check(row []byte) error {
	if len(row) < versionBytes || versionOf(row) != f.Version {
		return errMalformed
	}
	return f.checkSlots(row)
}

// checkSlots returns an error unless the row is of this or an earlier version, and Value can read it within its bounds.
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

// CheckWrite returns an error unless k is a complete key, and row is either empty or a readable row with that key.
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
	var buffer [64]byte
	if !bytes.Equal(f.AppendKey(buffer[:0], row), k) {
		return errMalformed
	}
	return nil
}

// CheckSize returns an errs.ErrTooLarge if a key or a row exceeds its limit.
func (f *Format) CheckSize(k, row []byte) error {
	switch {
	case len(k) > key.MaxBytes:
		return fmt.Errorf("table %q: %w: a key of %d bytes, and the limit is %d", f.Name, errs.ErrTooLarge, len(k), key.MaxBytes)
	case len(row) > MaxBytes:
		return fmt.Errorf("table %q: %w: a row of %d bytes, and the limit is %d", f.Name, errs.ErrTooLarge, len(row), MaxBytes)
	}
	return nil
}

// Duplicate returns the error for an insert of a key that exists.
func (f *Format) Duplicate(k []byte) error {
	return fmt.Errorf("table %q: %w %s", f.Name, errs.ErrDuplicateKey, key.Format(f.Table, k))
}
