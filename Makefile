SHELL := bash
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)

# scripts/setup.sh puts Go and the linter in .cache when the machine's will not do.
export PATH := $(CURDIR)/.cache/go/bin:$(CURDIR)/.cache/bin:$(PATH):/usr/sbin:/sbin
unexport GOROOT
export CGO_ENABLED := 1
# Some builds of DPDK ask for compiler flags that cgo does not know to be safe.
export CGO_CFLAGS_ALLOW := -mrtm|-mno-.*

.PHONY: build demo test test-vm soak baselines lint generate clean
.NOTPARALLEL:

build: setup-build
	go build -ldflags "-X main.version=$(VERSION)" -o bin/weir ./cmd/weir

demo: setup-demo build
	go build -o .cache/demo ./test/demo
	@echo
	@scripts/as-root.sh .cache/demo -weir bin/weir

# The binaries are built here because the tests run as root, which has no Go caches of its own.
test: export WEIR_BINARY := $(CURDIR)/bin/weir
test: export WEIR_RACE_BINARY := $(CURDIR)/.cache/weir-race
test: setup-test build
	go build -race -o .cache/weir-race ./cmd/weir
	scripts/test.sh

# The tests that boot a guest: vfio, and the tunnels of a stock kernel.
test-vm: export WEIR_BINARY := $(CURDIR)/bin/weir
test-vm: setup-vm build
	scripts/test.sh vm

# The full soak test; `make test` has a short form. WEIR_SOAK_SEED repeats a run's steps.
soak: export WEIR_BINARY := $(CURDIR)/bin/weir
soak: setup-demo build
	scripts/test.sh soak

# DPDK's flags come first, so that -march=native overrides theirs.
BASELINE_CC = $(CC) $$(pkg-config --cflags libdpdk) -O3 -march=native -flto -fno-strict-aliasing -Wall -DALLOW_EXPERIMENTAL_API
baselines: setup-baselines
	mkdir -p .cache/bench
	$(BASELINE_CC) -o .cache/bench/hash bench/_baselines/hash.c .cache/dpdk-tables/hash/rte_cuckoo_hash.c $$(pkg-config --libs libdpdk)
	$(BASELINE_CC) -o .cache/bench/efd bench/_baselines/efd.c .cache/dpdk-tables/efd/rte_efd.c $$(pkg-config --libs libdpdk)
	$(BASELINE_CC) -o .cache/bench/spin bench/_baselines/spin.c

lint: setup-lint
	go vet ./...
	go vet -C internal/gen ./...
	golangci-lint run --allow-parallel-runners ./...
	cd internal/gen && golangci-lint run --allow-parallel-runners ./...

generate: setup-build
	go generate ./...

clean:
	rm -rf bin dist .cache

setup-%:
	@scripts/setup.sh $*
