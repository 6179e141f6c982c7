//go:build js && wasm

// Package promise lets a goroutine wait for JavaScript. It must not be called on the goroutine of
// a js.Func, which would deadlock.
package promise

import (
	"context"
	"syscall/js"
)

// Exception is what JavaScript threw, or rejected with.
type Exception struct{ Name, Message string }

func (e *Exception) Error() string { return e.Name + ": " + e.Message }

func exception(thrown js.Value) *Exception {
	if thrown.Type() != js.TypeObject {
		return &Exception{"Error", thrown.String()}
	}
	return &Exception{thrown.Get("name").String(), thrown.Get("message").String()}
}

// Call calls a method that returns a promise, and waits for it. A missing method is an error.
func Call(object js.Value, method string, args ...any) (js.Value, error) {
	return CallContext(context.Background(), object, method, args...)
}

// CallContext is Call, but stops waiting when ctx ends.
func CallContext(ctx context.Context, object js.Value, method string, args ...any) (js.Value, error) {
	pending, err := Try(object, method, args...)
	if err != nil {
		return js.Undefined(), err
	}
	type outcome struct {
		value js.Value
		err   error
	}
	settled := make(chan outcome, 1)
	var fulfilled, rejected js.Func
	on := func(read func(js.Value) outcome) js.Func {
		return js.FuncOf(func(_ js.Value, args []js.Value) any {
			fulfilled.Release()
			rejected.Release()
			settled <- read(args[0])
			return nil
		})
	}
	fulfilled = on(func(value js.Value) outcome { return outcome{value: value} })
	rejected = on(func(thrown js.Value) outcome { return outcome{err: exception(thrown)} })
	pending.Call("then", fulfilled, rejected)
	select {
	case o := <-settled:
		return o.value, o.err
	case <-ctx.Done():
		return js.Undefined(), ctx.Err()
	}
}

// Try calls a method without waiting, and returns what it throws.
func Try(object js.Value, method string, args ...any) (result js.Value, err error) {
	defer func() {
		switch thrown := recover().(type) {
		case nil:
		case js.Error:
			err = exception(thrown.Value)
		default:
			err = &Exception{"NotSupportedError", "this browser lacks " + method + "()"}
		}
	}()
	return object.Call(method, args...), nil
}
