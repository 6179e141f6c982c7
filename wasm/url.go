//go:build js && wasm

package main

import (
	"syscall/js"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

func init() { manifest.BrowserURL = newURL }

// newURL is `new URL(ref, base).href`, or nothing where that throws.
func newURL(ref, base string) (href string) {
	defer func() { _ = recover() }()
	return js.Global().Get("URL").New(ref, base).Get("href").String()
}
