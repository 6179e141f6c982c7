package transfer

import (
	"context"
	"errors"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
)

// Credentials is what has been learnt about whether an origin's CORS headers allow requests with credentials.
type Credentials int

// AsGiven is with the credentials of the page's request.
const (
	// Untried is set until a response has passed CORS.
	Untried Credentials = iota
	AsGiven
	// Anonymous passes only without credentials.
	Anonymous
)

// Access is what one transfer learns for the next of the same resource.
type Access struct {
	Credentials Credentials
	// FinalURL is where the resource's URL last led. It is asked first, and forgotten when it is refused.
	FinalURL string
}

// Request is what to ask of the origin.
type Request struct {
	origin.Request
	Key    string
	Access Access
	// Known is the version that is stored, or nil.
	Known *httprange.Representation
	// Probe marks a request that is made for its head alone.
	Probe bool
}

// NetworkFault is the error of a request or a body that failed.
func NetworkFault(key string, err error) error {
	return fault.New(fault.Network, "The request for %s failed (%v). Check the connection, and CORS if the file is on another origin.", key, err)
}

// TimeoutFault is the error of an origin that stayed silent.
func TimeoutFault(key string, silence time.Duration) error {
	return fault.New(fault.NetworkTimeout, "The origin sent nothing of %s for %v. Try again on a better connection.", key, silence)
}

// Start makes the request, and another where the first failed in a way that hides its cause. It
// blocks until the response has been checked. If the origin answered at all the transfer is not
// nil, and must be closed or passed on even when there is an error.
func Start(ctx context.Context, network origin.Origin, req Request) (*Transfer, error) {
	t, err := atBestURL(ctx, network, req)
	switch {
	case ctx.Err() != nil || req.Range == "":
	case errors.Is(err, origin.ErrUnsatisfiable) && (req.Known != nil || req.Mode == origin.Own):
		// The file is shorter than we thought. Its first byte tells its size.
		t.Close()
		req.Mode, req.Range, req.Access = origin.Own, "bytes=0-0", t.Access
		return atBestURL(ctx, network, req)
	case t == nil && req.Known == nil && req.Access.Credentials == Untried && !req.NoCORS && !req.SeesRedirects && !req.Probe:
		// With Range the browser asks for no compression, and Chromium fails a response that has it anyway.
		req.Mode, req.Range = origin.Own, ""
		whole, wholeErr := atBestURL(ctx, network, req)
		if wholeErr == nil && (whole.Head().ContentEncoding != "" || whole.Head().CrossOrigin) {
			whole.RangeFailed = true
			return whole, nil
		}
		whole.Close()
	}
	return t, err
}

// atBestURL goes on with the final URL, and returns to the first only when that is refused.
func atBestURL(ctx context.Context, network origin.Origin, req Request) (*Transfer, error) {
	if req.FinalURL = req.Access.FinalURL; req.FinalURL != "" {
		t, err := withBestCredentials(ctx, network, req)
		var refusal *origin.Refusal
		if refused := errors.As(err, &refusal) && !refusal.Unavailable(); !refused && t != nil || ctx.Err() != nil {
			return t, err
		}
		t.Close()
		req.FinalURL, req.Access.FinalURL = "", ""
	}
	return withBestCredentials(ctx, network, req)
}

// withBestCredentials repeats a first request without credentials if it fails. A media element without crossorigin
// sends credentials, which "Access-Control-Allow-Origin: *" does not allow.
func withBestCredentials(ctx context.Context, network origin.Origin, req Request) (*Transfer, error) {
	req.Anonymous = req.Access.Credentials == Anonymous
	resp, err := network.Fetch(ctx, req.Request)
	if err != nil && ctx.Err() == nil && req.NoCORS && req.Access.Credentials == Untried {
		req.Anonymous = true
		if second, secondErr := network.Fetch(ctx, req.Request); secondErr == nil {
			// An error here may only be due to the missing credentials, so it is not what the page would have got.
			if head := second.Head(); head.CrossOrigin && head.Status >= 400 && head.Status != 416 {
				second.Close()
			} else if resp, err = second, nil; head.CrossOrigin {
				req.Access.Credentials = Anonymous
			}
		}
	}
	if err != nil {
		return nil, NetworkFault(req.Key, err)
	}
	return Adopt(ctx, resp, req)
}
