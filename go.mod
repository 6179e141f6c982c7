module github.com/opfs-range-cache/opfs-range-cache

go 1.26

require (
	github.com/gobwas/glob v1.1.0
	github.com/hack-pad/hackpadfs v0.2.4
)

require github.com/buger/jsonparser v1.6.1
