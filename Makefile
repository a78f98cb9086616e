# demo and test need root. For another user they call sudo.
SHELL := bash
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
GO ?= go
BENCH ?= .
FUZZTIME ?= 20s
SOAK ?= 10m
# The property tests draw the same cases each time. 0 draws new ones.
RAPID_SEED ?= 1

PREFIX ?= /usr/local
ARCHES ?= amd64 arm64

export CGO_ENABLED = 0
# Every build trims paths, so that tests and packages share what is compiled.
export GOFLAGS := $(shell $(GO) env GOFLAGS) -trimpath

# A release is a tag such as v1.2.0. Any other commit is named by its date and hash.
VERSION ?= $(or $(shell git describe --tags --exact-match --match 'v[0-9]*' 2>/dev/null | cut -c2-),$(shell TZ=UTC git log -1 --date=format-local:%Y%m%d.%H%M --format=0.0~git%cd.%h 2>/dev/null),0.0~unknown)$(shell git diff --quiet HEAD 2>/dev/null || echo +changed)
LDFLAGS = -X github.com/shaperd/shaperd/internal/version.release=$(VERSION)

# Go compiles as the user, and only the test programs run as root. The end-to-end
# tests are given the binary, so root needs no Go.
AS_ROOT = $(SUDO) env "PATH=$(PATH):/usr/sbin:/sbin:$(CURDIR)/build/servers/usr/sbin:$(CURDIR)/build/servers/usr/bin"
GO_TEST = $(GO) test -exec '$(AS_ROOT) CI=$(CI) CARDS=$(CARDS) RAPID_SEED=$(RAPID_SEED) SOAK=$(SOAK) PEER=$(PEER) TRACES=$(TRACES) SHAPERD=$(CURDIR)/shaperd'

.PHONY: shaperd demo install uninstall package test test-race test-kernels test-cards guests released soak lint bench linerate fuzz generate deps clean

# This builds shaperbench too.
shaperd:
	$(GO) build -ldflags '$(LDFLAGS)' -o . ./cmd/...

demo: shaperd
	$(SUDO) ./shaperd demo

install: shaperd
	$(if $(DESTDIR),,$(SUDO)) scripts/stage . '$(DESTDIR)' '$(PREFIX)'

uninstall:
	cd '$(DESTDIR)$(PREFIX)' && $(if $(DESTDIR),,$(SUDO)) rm -rf bin/shaper{d,bench} lib/systemd/system/shaperd.service share/doc/shaperd share/man/man8/shaper{d,bench}{,-*}.8.gz \
		share/{bash-completion/completions/,zsh/vendor-completions/_}shaper{d,bench} share/fish/vendor_completions.d/shaper{d,bench}.fish

# A .deb and a tarball for each of ARCHES, in build/dist.
package: shaperd
	rm -rf build/dist
	for arch in $(ARCHES); do \
		GOARCH=$$arch $(GO) build -ldflags '-s $(LDFLAGS)' -o build/$$arch/ ./cmd/... && scripts/package build/$$arch $$arch '$(VERSION)' build/dist || exit; \
	done

# On a new machine the first step mostly waits for downloads, and the tests mostly for their links.
# So each runs more at once than there are cores, and the linters take the time that the tests leave.
# A busy machine leaves none, so linters that have not passed by then start again.
test:
	$(SUDO) true
	$(MAKE) --jobs 3 guests package released ARCHES=$$($(GO) env GOARCH)
	@timeout 2h chrt --idle 0 $(MAKE) lint >build/lint.log 2>&1 & lint=$$!; trap 'kill $$lint 2>/dev/null' EXIT; \
	$(GO_TEST) -count=1 -parallel 4 -timeout 1h -v ./... | tee build/test.log; tests=$${PIPESTATUS[0]}; \
	kill $$lint 2>/dev/null; wait $$lint || $(MAKE) lint >build/lint.log 2>&1; linters=$$?; \
	cat build/lint.log; \
	grep -E '^ *--- FAIL|^FAIL.|^panic:' build/test.log; \
	((tests == 0 && linters == 0))

# Both the tests and the binary that they run are built with the race detector.
test-race: guests released
	$(MAKE) package ARCHES=$$($(GO) env GOARCH)
	CGO_ENABLED=1 $(GO) build -race -o . ./cmd/...
	CGO_ENABLED=1 $(GO_TEST) -race -count=1 -parallel 4 -timeout 2h ./...

test-kernels:
	@SUDO=$(SUDO) scripts/deps kernels
	scripts/kernels

# The long form of what make test does on real drivers. SETUP picks guests by name, as in igb_zero-copy.
test-cards: CARDS = all
test-cards: deps shaperd
	scripts/guests 6.12 newest
	$(GO_TEST) -count=1 -run '^TestCards$$/$(SETUP)' -timeout 0 -v ./e2e

# Where they cannot be had, as on another distribution, their tests skip and say so.
guests: deps
	scripts/guests newest || [[ -z '$(CI)' ]]

# The releases' binaries, for the tests that compare with them. Ours comes first, for they share most of what is compiled.
released: | shaperd
	scripts/released build

soak: deps shaperd
	$(GO_TEST) -run '^$$' -bench '^BenchmarkSoak$$' -benchtime 1x -timeout 0 -v ./e2e

lint: deps build/golangci-lint
	scripts/bpf check
	scripts/static
	$(GO) vet ./...
	scripts/released api
	node build/servers/usr/share/nodejs/typescript/bin/tsc --allowJs --checkJs --noEmit --strict --target es2022 internal/web/page/*.js
	build/golangci-lint run

# Run nothing else meanwhile. BENCH picks benchmarks by name.
bench: guests shaperd
	$(GO_TEST) -run '^$$' -bench '$(BENCH)' -skip Soak -benchtime 1x -timeout 2h ./e2e

linerate: shaperd
	@SUDO=$(SUDO) scripts/deps peers
	@$(AS_ROOT) ./shaperbench linerate $(ARGS)

fuzz:
	@for package in $$($(GO) list ./...); do \
		for target in $$($(GO) test -list '^Fuzz' $$package | grep '^Fuzz'); do \
			$(GO) test -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 100x $$package || exit; \
		done; \
	done

generate: deps
	scripts/bpf build

deps:
	@SUDO=$(SUDO) scripts/deps

build/golangci-lint: tools/go.mod tools/go.sum
	cd tools && $(GO) build -ldflags=-w -o ../$@ github.com/golangci/golangci-lint/v2/cmd/golangci-lint

clean:
	rm -rf shaperd shaperbench build
