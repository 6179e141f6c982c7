//go:build js && wasm

package main

import (
	"syscall/js"

	"github.com/opfs-range-cache/opfs-range-cache/internal/promise"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/jsontext"
)

// Structs cross the boundary through these two functions alone. Requests and bodies do not use them.

var json = js.Global().Get("JSON")

// account is the key of the one that this run serves.
var account = host.Get("options").Get("account").String()

func toJS(value any) js.Value { return json.Call("parse", cache.JSON(value, account)) }

func fromJS(value js.Value, target any) error {
	text, err := promise.Try(json, "stringify", value)
	if err == nil {
		err = jsontext.Unmarshal([]byte(text.String()), target)
	}
	if err != nil {
		return fault.New(fault.InvalidArgument, "The message is malformed: %v.", err)
	}
	return nil
}
