//go:build js && wasm

package opfs

import (
	"errors"
	"syscall"

	"github.com/hack-pad/hackpadfs"

	"github.com/opfs-range-cache/opfs-range-cache/internal/promise"
)

var (
	// ErrQuota is a full quota. It is syscall.ENOSPC, so that portable code can test for it.
	ErrQuota error = syscall.ENOSPC
	// ErrUnavailable is a browser, or a context, without OPFS.
	ErrUnavailable = errors.New("this browser has no Origin Private File System (OPFS)")

	errWrongKind = errors.New("a file where a directory was expected, or the reverse")
)

// domError keeps the browser's words, and is the matching fs error to errors.Is.
type domError struct {
	*promise.Exception
	meaning error
}

func (e domError) Unwrap() error { return e.meaning }

func translate(err error) error {
	var thrown *promise.Exception
	if !errors.As(err, &thrown) {
		return err
	}
	switch thrown.Name {
	case "NotFoundError":
		return domError{thrown, hackpadfs.ErrNotExist}
	case "QuotaExceededError":
		return domError{thrown, ErrQuota}
	case "TypeMismatchError":
		return domError{thrown, errWrongKind}
	case "NotAllowedError", "SecurityError":
		return domError{thrown, hackpadfs.ErrPermission}
	case "NoModificationAllowedError":
		return domError{thrown, syscall.EBUSY}
	case "NotSupportedError":
		return domError{thrown, hackpadfs.ErrNotImplemented}
	case "TypeError":
		return domError{thrown, hackpadfs.ErrInvalid}
	default:
		return domError{thrown, syscall.EIO}
	}
}
