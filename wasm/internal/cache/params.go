package cache

import (
	"cmp"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
)

// MaxItems limits the URLs in one message.
const MaxItems = 20000

// params is what one message carries.
type params interface{ check() error }

type noParams struct{}

func (noParams) check() error { return nil }

type pingParams struct {
	IDs []string `json:"ids"`
}

func (p pingParams) check() error { return checkCount(len(p.IDs)) }

type urlParams struct {
	URL string `json:"url"`
}

func (p urlParams) check() error { return checkURLs(p.URL) }

type urlsParams struct {
	URLs []string `json:"urls"`
}

func (p urlsParams) check() error { return checkURLs(p.URLs...) }

type folderParams struct {
	Folder *string `json:"folder"`
}

func (folderParams) check() error { return nil }

type playedParams struct {
	URL    string `json:"url"`
	Enough bool   `json:"enough"`
}

func (p playedParams) check() error { return checkURLs(p.URL) }

type downloadParams download.Request

func (p downloadParams) check() error {
	err := checkCount(len(p.Items))
	for _, item := range p.Items {
		err = cmp.Or(err, checkURLs(item.Address()))
	}
	return err
}

type controlParams struct {
	ID     string `json:"id"`
	Action string `json:"action"`
}

func (controlParams) check() error { return nil }

type passingParams struct {
	Responses int `json:"responses"`
}

func (passingParams) check() error { return nil }

func checkCount(count int) error {
	if count > MaxItems {
		return fault.New(fault.InvalidArgument, "A call takes at most %d items, and this one has %d. Split it.", MaxItems, count)
	}
	return nil
}

func checkURLs(urls ...string) error {
	if err := checkCount(len(urls)); err != nil {
		return err
	}
	for _, url := range urls {
		if len(url) > route.MaxURLBytes {
			return fault.New(fault.InvalidArgument, "A URL may have %d characters at most, and %.60s… has %d.", route.MaxURLBytes, url, len(url))
		}
		if _, ok := route.Split(url); !ok {
			return fault.New(fault.InvalidArgument, "%.200q is not an http or https URL.", url)
		}
	}
	return nil
}
