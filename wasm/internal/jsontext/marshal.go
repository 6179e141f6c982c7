package jsontext

import (
	"bytes"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// Raw is JSON that Marshal writes as it is.
type Raw string

// Marshal is encoding/json's, for structs, slices, pointers and plain values. Only tagged and
// embedded fields are written, and a nil slice is an empty array.
func Marshal(value any) []byte { return appendValue(nil, reflect.ValueOf(value)) }

func appendValue(out []byte, v reflect.Value) []byte {
	switch v.Kind() {
	case reflect.Invalid:
		return append(out, "null"...)
	case reflect.Pointer, reflect.Interface:
		return appendValue(out, v.Elem())
	case reflect.Bool:
		return strconv.AppendBool(out, v.Bool())
	case reflect.Int, reflect.Int64:
		return strconv.AppendInt(out, v.Int(), 10)
	case reflect.Float64:
		return strconv.AppendFloat(out, v.Float(), 'f', -1, 64)
	case reflect.String:
		if v.Type() == reflect.TypeFor[Raw]() {
			return append(out, v.String()...)
		}
		return AppendString(out, v.String())
	case reflect.Slice:
		out = append(out, '[')
		for i := range v.Len() {
			out = append(appendValue(out, v.Index(i)), ',')
		}
		return append(bytes.TrimSuffix(out, []byte(",")), ']')
	case reflect.Struct:
		out = append(out, '{')
		for _, f := range fieldsOf(v.Type()) {
			if value := v.FieldByIndex(f.index); !f.omitEmpty || !value.IsZero() {
				out = append(appendValue(append(AppendString(out, f.name), ':'), value), ',')
			}
		}
		return append(bytes.TrimSuffix(out, []byte(",")), '}')
	default:
		panic("jsontext: cannot write a " + v.Kind().String())
	}
}

type field struct {
	name      string
	index     []int
	omitEmpty bool
}

var (
	fieldsMu sync.Mutex
	fields   = map[reflect.Type][]field{}
)

func fieldsOf(t reflect.Type) []field {
	fieldsMu.Lock()
	defer fieldsMu.Unlock()
	if fields[t] == nil {
		fields[t] = listFields(t, nil)
	}
	return fields[t]
}

func listFields(t reflect.Type, outer []int) (list []field) {
	for i := range t.NumField() {
		f, index := t.Field(i), append(slices.Clip(outer), i)
		if name, option, _ := strings.Cut(f.Tag.Get("json"), ","); name != "" {
			list = append(list, field{name, index, option == "omitempty"})
		} else if f.Anonymous {
			list = append(list, listFields(f.Type, index)...)
		}
	}
	return list
}
