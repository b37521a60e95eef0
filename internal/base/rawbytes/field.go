package rawbytes

import "reflect"

// Field reads a field, exported or not, of the struct that pointer points to, by the path of field names that leads to it. It is for
// libraries that offer no accessor, and reports false if there is no such field of type T.
func Field[T any](pointer any, path ...string) (field T, ok bool) {
	v := reflect.ValueOf(pointer).Elem()
	for _, name := range path {
		if v.Kind() != reflect.Struct {
			return field, false
		}
		if v = v.FieldByName(name); !v.IsValid() {
			return field, false
		}
	}
	return reflect.TypeAssert[T](reflect.NewAt(v.Type(), v.Addr().UnsafePointer()).Elem())
}
