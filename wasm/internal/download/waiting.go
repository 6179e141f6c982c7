package download

import "github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"

// Wait is what a download waits for. It is empty while bytes flow.
type Wait string

// ForConnection is for a browser that is offline, and for an origin that cannot be reached.
const (
	ForConnection Wait = "connection"
	ForWiFi       Wait = "wifi"
	ForRetry      Wait = "retry"
	ForTurn       Wait = "turn"
)

// WaitOf returns what a request for url waits for that is not being made. last is why it last failed, or nil.
func (q *Queue) WaitOf(url string, last *fault.Error) Wait {
	connection := q.Owner.Connection()
	if connection.Offline {
		return ForConnection
	}
	if connection.Cellular {
		if match, taken := q.Router.Match(url); taken && connection.Holds(match.Folder) {
			return ForWiFi
		}
	}
	switch {
	case last == nil:
		return ForTurn
	case last.Code == fault.Network || last.Code == fault.NetworkTimeout:
		return ForConnection
	default:
		return ForRetry
	}
}

// waitingFor speaks for the first job that is running, or else for the first that is to run.
func (d *download) waitingFor() Wait {
	if !d.is(planning | surveying | fetching) {
		return ""
	}
	var first *job
	for j := range d.jobs {
		switch running := j.cancel != nil; {
		case !j.wanted():
		case running && j.attempts == 0 && !j.held && !d.q.Fills.Stalled(j.key):
			return ""
		case first == nil || running && first.cancel == nil:
			first = j
		}
	}
	if first == nil {
		return ""
	}
	return d.q.WaitOf(first.url, first.err)
}
