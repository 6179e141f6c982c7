package jsontext

import (
	"cmp"
	"errors"
	"reflect"
	"slices"
	"strconv"

	"github.com/buger/jsonparser"
)

// Defaulter is a struct that has other defaults than its zero value.
type Defaulter interface{ SetDefaults() }

// Unmarshal fills the struct that target points to from a JSON object. Unknown names and nulls
// are passed over. An error names the field.
func Unmarshal(data []byte, target any) error {
	value, kind, _, err := jsonparser.Get(data)
	if err != nil {
		return err
	}
	return set(reflect.ValueOf(target).Elem(), "params", value, kind)
}

func set(v reflect.Value, name string, data []byte, kind jsonparser.ValueType) (err error) {
	want := "a number"
	switch v.Kind() {
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		return set(v.Elem(), name, data, kind)
	case reflect.Bool:
		if want = "true or false"; kind == jsonparser.Boolean {
			v.SetBool(data[0] == 't')
			return nil
		}
	case reflect.String:
		want = "a string"
		if text, err := jsonparser.ParseString(data); kind == jsonparser.String && err == nil {
			v.SetString(text)
			return nil
		}
	case reflect.Int, reflect.Int64:
		want = "a whole number"
		if n, err := strconv.ParseInt(string(data), 10, 54); kind == jsonparser.Number && err == nil {
			v.SetInt(n)
			return nil
		}
	case reflect.Float64:
		if n, err := strconv.ParseFloat(string(data), 64); kind == jsonparser.Number && err == nil {
			v.SetFloat(n)
			return nil
		}
	case reflect.Slice:
		if want = "an array"; kind == jsonparser.Array {
			return setSlice(v, name, data)
		}
	default:
		if want = "an object"; kind == jsonparser.Object {
			return setStruct(v, data)
		}
	}
	return errors.New("`" + name + "` must be " + want)
}

func setSlice(v reflect.Value, name string, data []byte) (failure error) {
	_, err := jsonparser.ArrayEach(data, func(item []byte, kind jsonparser.ValueType, _ int, _ error) {
		if failure == nil {
			v.Grow(1)
			v.SetLen(v.Len() + 1)
			failure = set(v.Index(v.Len()-1), name+"["+strconv.Itoa(v.Len()-1)+"]", item, kind)
		}
	})
	return cmp.Or(failure, err)
}

func setStruct(v reflect.Value, data []byte) error {
	if d, ok := v.Addr().Interface().(Defaulter); ok {
		d.SetDefaults()
	}
	known := fieldsOf(v.Type())
	return jsonparser.ObjectEach(data, func(name, value []byte, kind jsonparser.ValueType, _ int) error {
		i := slices.IndexFunc(known, func(f field) bool { return f.name == string(name) })
		if i < 0 || kind == jsonparser.Null {
			return nil
		}
		return set(v.FieldByIndex(known[i].index), known[i].name, value, kind)
	})
}
