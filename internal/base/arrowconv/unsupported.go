package arrowconv

import "fmt"

// Slots and union tags that tell a field's type.
const (
	fieldName                 = 0
	typeInt, intWidth         = 2, 0
	typeDecimal, decimalWidth = 7, 2
	// lastKnownType is LargeListView.
	lastKnownType = 26
)

// An UnsupportedError says that a file is not damaged, but has a type that the Arrow library lacks.
type UnsupportedError struct{ Column, Type, Remedy string }

func (e *UnsupportedError) Error() string {
	return fmt.Sprintf("column %q: %s is not supported; %s", e.Column, e.Type, e.Remedy)
}

// checkTypes returns an UnsupportedError for a column that cannot be read. The schema's counts must have been checked.
func checkTypes(schema flatTable) error {
	for i := range schema.length(schemaFields) {
		column := schema.childAt(schemaFields, i)
		if err := unsupportedIn(column); err != nil {
			if at := column.at(fieldName); at != 0 {
				err.Column = string(column.ByteVector(column.Pos + at))
			}
			return err
		}
	}
	return nil
}

// unsupportedIn returns nil if a field and all those within it can be read.
func unsupportedIn(field flatTable) *UnsupportedError {
	switch tag := field.tag(fieldType); {
	case tag > lastKnownType:
		return &UnsupportedError{Type: fmt.Sprint("Arrow's type number ", tag), Remedy: "cast it to a string, or write the file as Parquet"}
	case tag == typeInt:
		// Polars writes these, though the format has no such type.
		if integer := field.child(fieldTypeTable); integer.GetInt32Slot(4+2*intWidth, 0) == 128 {
			return &UnsupportedError{Type: "an integer of 128 bits", Remedy: "cast it to a decimal or a string"}
		}
	case tag == typeDecimal:
		decimal := field.child(fieldTypeTable)
		if bits := decimal.GetInt32Slot(4+2*decimalWidth, 128); bits == 32 || bits == 64 {
			return &UnsupportedError{Type: fmt.Sprint("the type decimal", bits), Remedy: "cast it to decimal128, or write the file as Parquet"}
		}
	}
	for i := range field.length(fieldChildren) {
		if err := unsupportedIn(field.childAt(fieldChildren, i)); err != nil {
			return err
		}
	}
	return nil
}
