GOLANGCI_VERSION := v2.15.0
GOLANGCI := .build/bin/golangci-lint-$(GOLANGCI_VERSION)
INSTALLED := node_modules/.package-lock.json
FRAMEWORKS := e2e/recipes/$(INSTALLED)
# One browser at a time, so that tests do not compete for the processor.
BROWSER_TESTS := node --test --test-concurrency=1 --test-reporter=spec
# The files that run in every engine.
SUITE := $(wildcard e2e/*.test.mjs e2e/twin/*.test.mjs e2e/titles/*.test.mjs)
# The part of those that CI runs in Firefox and WebKit. All of them would take it past an hour.
CORE := $(patsubst %,e2e/%.test.mjs,accounts chaos clients compat downloads offline-app opfs origins player react scheduling serving storage worker)
# The race detector makes a test eight times as slow. It gets the packages that run goroutines, without the tests that
# repeat one scenario over many inputs.
CONCURRENT := $(patsubst %,./wasm/internal/%,cache download fill freshness saved store transfer)
SWEEPS := PowerCut|ScatteredReads|AsServeContent|AFullQueue|DamageIsAMiss|BadSaves

ENGINES ?= chromium firefox webkit
PORT ?= 8080
MEDIA ?=
FUZZTIME ?= 30s

.PHONY: build pack demo quick test lint test-go test-browser test-engines test-engines-core test-package soak bench fuzz format tools engine-tools clean

build: $(INSTALLED)
	npm run --silent build

pack: build
	npm pack --ignore-scripts --silent

demo: build
	npx esbuild demo/page/main.ts demo/page/sw.ts --bundle --format=iife --log-level=warning --outdir=.build/demo
	npx vite build demo/course --logLevel warn
	go build -o .build/bin/demo ./demo
	$(if $(NO_SERVE),,.build/bin/demo -port $(PORT) $(if $(MEDIA),-media "$(MEDIA)"))

quick: lint tools
	go test ./demo/... ./wasm/...
	$(BROWSER_TESTS) --test-name-pattern='at the root' e2e/package/readme.test.mjs

# The Go tests keep their own clock, so they can have the time in which the browser waits.
test: lint
	$(MAKE) -j2 test-go test-browser

lint: build $(GOLANGCI)
	test -z "$$(gofmt -l demo internal opfs wasm | tee /dev/stderr)"
	$(GOLANGCI) run
	GOOS=js GOARCH=wasm $(GOLANGCI) run
	npx biome ci --error-on-warnings
	for project in . client sw vite demo/page demo/page/tsconfig.sw.json demo/course; do npx tsc -p $$project || exit; done

test-go: tools
	nice -n 19 go test ./demo/... ./wasm/...
	nice -n 19 go test -race -timeout 30m -skip '$(SWEEPS)' $(CONCURRENT)

# Chaos takes both cores, so it comes when the Go tests are over.
test-browser: tools build
	$(BROWSER_TESTS) $(filter-out e2e/chaos.test.mjs,$(SUITE))
	$(BROWSER_TESTS) e2e/chaos.test.mjs

test-engines: engine-tools build
	for engine in $(filter-out chromium,$(ENGINES)); do ENGINE=$$engine $(BROWSER_TESTS) $(SUITE) || exit; done

test-engines-core:
	$(MAKE) test-engines SUITE="$(CORE)"

# What a user does with the packed package: the README, the demo and each framework's recipe.
test-package: tools $(FRAMEWORKS)
	$(MAKE) demo NO_SERVE=1
	$(BROWSER_TESTS) e2e/package/*.test.mjs e2e/recipes/*.test.mjs

soak: engine-tools build
	$(BROWSER_TESTS) e2e/soak/*.test.mjs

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

engine-tools:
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
	GOBIN="$(CURDIR)/.build/bin" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_VERSION)
	mv .build/bin/golangci-lint $@
