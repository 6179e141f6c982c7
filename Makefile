GOLANGCI_VERSION := 2.12.2
GOLANGCI := .build/bin/golangci-lint-$(GOLANGCI_VERSION)
INSTALLED := node_modules/.package-lock.json
FRAMEWORKS := e2e/recipes/$(INSTALLED)
# A browser works about a tenth less with its profile in memory. Firefox's quota is a tenth of the room there.
IN_MEMORY := $(shell df -Pk /dev/shm 2>/dev/null | awk '$$4 + 0 > 16 * 2^20 { print "/dev/shm" }')
NODE_TESTS := node --test --test-reporter=spec
BROWSER_TESTS := $(NODE_TESTS) --test-concurrency=1
# The linters' govet has all the checks that `go test` would repeat. A test that is short of processor time may take long.
GO_TESTS := go test -vet=off -timeout 30m
# The files that run in every engine.
SUITE := $(wildcard e2e/*.test.mjs e2e/twin/*.test.mjs e2e/titles/*.test.mjs)
# The part of those that CI runs in Firefox and WebKit. All of them would take it past an hour.
CORE := $(patsubst %,e2e/%.test.mjs,accounts chaos clients compat downloads many-requests offline-app opfs origins player react scheduling serving storage twin/head-start twin/preload worker)
# The race detector makes a test eight times as slow. It gets the packages that start goroutines, and those tests of the
# whole cache in which readers, downloads or workers meet.
CONCURRENT := $(patsubst %,./wasm/internal/%,download fill freshness saved store transfer)
CONCURRENT_IN_CACHE := Model|EveryRead|AReadThat|Reader|Handover|Outlives|Outlasts|Worker|Seek

ENGINES ?= chromium firefox webkit
OTHER_ENGINES := $(filter-out chromium,$(ENGINES))
PORT ?= 8080
MEDIA ?=
FUZZTIME ?= 30s
# Go's compiler and the linters spend less of their time on collecting garbage.
export GOGC ?= 300

.PHONY: build pack demo demo-files quick test in-spare-time lint test-go test-programs test-browser test-engines test-engines-core test-package soak soak-chaos soak-lifetimes soak-cold bench fuzz format tools engine-tools clean

build: $(INSTALLED)
	npm run --silent build

pack: build
	npm pack --ignore-scripts --silent

demo: demo-files
	$(if $(NO_SERVE),,.build/bin/demo -port $(PORT) $(if $(MEDIA),-media "$(MEDIA)"))

demo-files: build
	npx esbuild demo/page/main.ts demo/page/sw.ts --bundle --format=iife --log-level=warning --outdir=.build/demo
	npx vite build demo/course --logLevel warn
	go build -o .build/bin/demo ./demo

quick: lint tools
	$(GO_TESTS) ./demo/... ./wasm/...
	$(BROWSER_TESTS) --test-name-pattern='at the root' e2e/package/readme.test.mjs

test: tools build test-programs
	$(MAKE) -j2 --assume-old=build test-browser in-spare-time

# The Go tests keep their own clock, so they and the linters can have the time in which the browser waits.
in-spare-time:
	nice -n 19 $(MAKE) --assume-old=build test-go lint

lint: build $(GOLANGCI)
	test -z "$$(gofmt -l demo internal opfs wasm | tee -a /dev/stderr)"
	$(GOLANGCI) run
	GOOS=js GOARCH=wasm $(GOLANGCI) run ./internal/... ./opfs/... ./wasm
	npx biome ci --error-on-warnings
	for project in . client sw vite demo/page demo/page/tsconfig.sw.json demo/course; do npx tsc -p $$project || exit; done

test-go: tools
	$(GO_TESTS) ./demo/... ./wasm/...
	$(GO_TESTS) -race -skip PowerCut $(CONCURRENT)
	$(GO_TESTS) -race -run '$(CONCURRENT_IN_CACHE)' ./wasm/internal/cache

# Two browser tests build these. With an empty Go cache that would use up much of their time limits.
test-programs:
	go build -o .build/bin/demo ./demo
	GOOS=js GOARCH=wasm go test -c -vet=off -o .build/opfs.test.wasm ./opfs

test-browser: tools build test-programs
	PROFILES=$(IN_MEMORY) $(NODE_TESTS) --test-concurrency=3 $(SUITE)

test-engines: $(addprefix test-in-,$(OTHER_ENGINES))

test-in-%: engine-tools build
	ENGINE=$* PROFILES=$(IN_MEMORY) $(BROWSER_TESTS) $(SUITE)

test-engines-core: $(addprefix test-core-in-,$(OTHER_ENGINES))

test-core-in-%: engine-tools build
	ENGINE=$* PROFILES=$(IN_MEMORY) $(BROWSER_TESTS) $(CORE)

# What a user does with the packed package: the README, the demo and each framework's recipe.
test-package: tools demo-files $(FRAMEWORKS)
	$(BROWSER_TESTS) e2e/package/*.test.mjs e2e/recipes/*.test.mjs

soak: engine-tools build
	$(MAKE) -j2 --keep-going soak-chaos soak-lifetimes soak-cold

soak-chaos:
	nice -n 10 $(BROWSER_TESTS) e2e/soak/chaos.test.mjs

soak-lifetimes:
	$(BROWSER_TESTS) $(filter-out %/chaos.test.mjs,$(wildcard e2e/soak/*.test.mjs))

soak-cold:
	COLD=1 $(BROWSER_TESTS) $(patsubst %,e2e/twin/%.test.mjs,freshness origins page played)

bench: engine-tools build
	node e2e/bench/run.mjs $(ENGINES)
	node e2e/titles/bench.mjs $(ENGINES)
	node e2e/bench/saved.mjs $(ENGINES)

fuzz:
	go test ./wasm/internal/httprange -run '^$$' -fuzz FuzzParse -fuzztime $(FUZZTIME)
	go test ./wasm/internal/footer -run '^$$' -fuzz FuzzDecode -fuzztime $(FUZZTIME)
	go test ./wasm/internal/catalog -run '^$$' -fuzz FuzzCatalog -fuzztime $(FUZZTIME)
	go test ./wasm/internal/timeline -run '^$$' -fuzz FuzzRead -fuzztime $(FUZZTIME)
	go test ./wasm/internal/hls -run '^$$' -fuzz FuzzParse -fuzztime $(FUZZTIME)
	go test ./wasm/internal/dash -run '^$$' -fuzz FuzzParse -fuzztime $(FUZZTIME)

format: $(INSTALLED)
	gofmt -w demo internal opfs wasm
	npx biome check --write

tools:
	scripts/install-tools.sh tests

engine-tools: tools
	scripts/install-tools.sh engines

clean:
	rm -rf dist .build e2e/recipes/projects

$(INSTALLED): package-lock.json
	npm ci --ignore-scripts
	touch $@

$(FRAMEWORKS): e2e/recipes/package-lock.json
	cd e2e/recipes && npm ci --ignore-scripts --loglevel=error
	touch $@

$(GOLANGCI):
	scripts/install-golangci-lint.sh $(GOLANGCI_VERSION) $@
