// Package fault holds the errors that reach the page.
package fault

import (
	"context"
	"errors"
	"fmt"
)

// Code is the stable part of an error.
type Code string

// The codes of the public API that Go gives.
const (
	InvalidArgument     Code = "invalid-argument"
	WorkerUnavailable   Code = "worker-unavailable"
	FolderNotRegistered Code = "folder-not-registered"
	Storage             Code = "storage"
	InsufficientSpace   Code = "insufficient-space"
	Network             Code = "network"
	NetworkTimeout      Code = "network-timeout"
	HTTP                Code = "http"
	NotFound            Code = "not-found"
	Changed             Code = "changed"
	ChecksumMismatch    Code = "checksum-mismatch"
	Unsupported         Code = "unsupported"
	Cancelled           Code = "cancelled"
	Unknown             Code = "unknown"
)

// Error is a code and a sentence that says what happened and what to do.
type Error struct {
	Code    Code   `json:"code"`
	Message string `json:"message"`
}

func (e *Error) Error() string { return e.Message }

// New formats an Error.
func New(code Code, format string, args ...any) *Error {
	return &Error{code, fmt.Sprintf(format, args...)}
}

// From returns the Error in err's chain, or else makes one. It returns nil for nil.
func From(err error) *Error {
	var known *Error
	switch {
	case err == nil || errors.As(err, &known):
		return known
	case errors.Is(err, context.Canceled):
		return New(Cancelled, "It was cancelled.")
	default:
		return New(Unknown, "%v", err)
	}
}

// Is reports whether err has the code.
func Is(err error, code Code) bool { return err != nil && From(err).Code == code }
