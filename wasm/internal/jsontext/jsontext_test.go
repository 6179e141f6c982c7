package jsontext

import (
	"bytes"
	"encoding/json"
	"errors"
	"math/rand"
	"reflect"
	"testing"
	"testing/quick"
)

type Inner struct {
	Flag bool `json:"flag"`
}

type outer struct {
	Text   string   `json:"text"`
	Number int64    `json:"number,omitempty"`
	Real   float64  `json:"real"`
	Texts  []string `json:"texts"`
	Maybe  *Inner   `json:"maybe"`
	Items  []Inner  `json:"items"`
	Inner
}

func TestAgreesWithEncodingJSON(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	for range 300 {
		generated, _ := quick.Value(reflect.TypeFor[outer](), random)
		value := generated.Interface().(outer)
		value.Text += "\x00\"\\\n],}"
		value.Number %= 1 << 52
		want, _ := json.Marshal(value)

		var written, read outer
		if err := errors.Join(json.Unmarshal(Marshal(value), &written), Unmarshal(want, &read)); err != nil {
			t.Fatal(err)
		}
		if !reflect.DeepEqual(written, value) || !bytes.Equal(Marshal(read), Marshal(value)) {
			t.Fatalf("%s came back as %+v and %+v", want, written, read)
		}
	}
}

func TestAnErrorNamesTheField(t *testing.T) {
	for text, want := range map[string]string{
		`{"number":1.5}`:           "`number` must be a whole number",
		`{"texts":["a",null]}`:     "`texts[1]` must be a string",
		`{"items":[{"flag":"y"}]}`: "`flag` must be true or false",
		`[]`:                       "`params` must be an object",
	} {
		if err := Unmarshal([]byte(text), &outer{}); err == nil || err.Error() != want {
			t.Errorf("%s: got %v", text, err)
		}
	}
}
