package origin

import (
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
)

// Kind is why a response is not the file.
type Kind int

const (
	// Status is an error status, or a redirect that was not followed.
	Status Kind = iota
	// Impostor is a page or a message that was sent, with a good status, in place of the file.
	Impostor
	// Live is a manifest or a broadcast that is never the same twice.
	Live
	// Unfit is the file, in a form that cannot be stored.
	Unfit
)

// Refusal is a response that is for the page alone.
type Refusal struct {
	Kind       Kind
	Status     int
	RetryAfter time.Duration
	cause      *fault.Error
}

func (r *Refusal) Error() string { return r.cause.Message }

func (r *Refusal) Unwrap() error { return r.cause }

// Passing reports whether the same request may do better later.
func (r *Refusal) Passing() bool { return r.Kind == Impostor || r.Unavailable() }

// Unavailable reports whether the origin, or a gateway before it, could not answer.
func (r *Refusal) Unavailable() bool { return r.Status >= 500 || r.Status == 408 || r.Status == 429 }

// Overloaded reports whether the origin asks for fewer requests.
func (r *Refusal) Overloaded() bool { return r.Status == 429 || r.Status == 503 }

func refuseStatus(head Head, key string) *Refusal {
	refusal := &Refusal{Status: head.Status}
	if seconds, ok := httprange.Number(head.RetryAfter); ok {
		refusal.RetryAfter = time.Duration(min(seconds, 3600)) * time.Second
	} else if date, ok := httprange.ParseDate(head.RetryAfter); ok {
		refusal.RetryAfter = min(time.Until(date), time.Hour)
	}
	if head.Status == 404 || head.Status == 410 {
		refusal.cause = fault.New(fault.NotFound, "The origin has no %s (HTTP %d). Check the URL.", key, head.Status)
	} else {
		refusal.cause = fault.New(fault.HTTP, "The origin answered HTTP %d for %s. Check the server's log and the request's credentials.", head.Status, key)
	}
	return refusal
}

func refuseImpostor(head Head, key, what string) *Refusal {
	return &Refusal{Kind: Impostor, Status: head.Status, cause: fault.New(fault.HTTP,
		"The origin sent %s of type %s in place of %s. Check the URL, and whether the user must sign in to the site or the network.", what, mediaType(head.ContentType), key)}
}

func refuseLive(head Head, key string) *Refusal {
	return &Refusal{Kind: Live, Status: head.Status, cause: fault.New(fault.Unsupported, "%s is live, so it always comes from the network.", key)}
}

func refuseUnfit(head Head, key, why string) *Refusal {
	return &Refusal{Kind: Unfit, Status: head.Status, cause: fault.New(fault.HTTP, "%s is not stored: %s", key, why)}
}
