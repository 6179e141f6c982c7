// Package jsontext is the little of encoding/json that we need, which would add 120 KiB to the
// compressed WASM file. jsonparser does the parsing.
package jsontext

import "unicode/utf8"

// AppendString appends text in quotes. Bytes that are not UTF-8 become U+FFFD.
func AppendString(out []byte, text string) []byte {
	const digits = "0123456789abcdef"
	out = append(out, '"')
	for _, c := range text {
		switch {
		case c == '"' || c == '\\':
			out = append(out, '\\', byte(c))
		case c < ' ':
			out = append(out, '\\', 'u', '0', '0', digits[c>>4], digits[c&15])
		default:
			out = utf8.AppendRune(out, c)
		}
	}
	return append(out, '"')
}
