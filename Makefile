SHELL := bash
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
PREFIX ?= /usr/local

# scripts/setup.sh puts Go and the linter in .cache when the machine's will not do.
export PATH := $(CURDIR)/.cache/go/bin:$(CURDIR)/.cache/bin:$(PATH):/usr/local/go/bin:/usr/sbin:/sbin
unexport GOROOT
export CGO_ENABLED := 1
# Some builds of DPDK ask for compiler flags that cgo does not know to be safe.
export CGO_CFLAGS_ALLOW := -mrtm|-mno-.*

.PHONY: build install uninstall deb demo demo-cluster test test-quick test-vm test-package test-docker test-dpdk soak screenshot bench baselines lint generate clean
.NOTPARALLEL:

build: setup-build
	go build -ldflags "-X main.version=$(VERSION)" -o bin/weir ./cmd/weir

# Under sudo the checkout's owner builds, so that root leaves no files in it.
BUILDER = $(and $(filter 0,$(shell id -u)),$(filter-out root,$(filter $(SUDO_USER),$(shell stat -c %U .))))
install:
	@scripts/setup.sh libraries
	$(if $(BUILDER),runuser -u $(BUILDER) --) $(MAKE) build
	PREFIX='$(PREFIX)' DESTDIR='$(DESTDIR)' packaging/install.sh install

uninstall:
	PREFIX='$(PREFIX)' DESTDIR='$(DESTDIR)' packaging/install.sh uninstall

deb: setup-deb build
	packaging/deb.sh '$(VERSION)'

demo: setup-demo build
	go build -o .cache/demo ./test/demo
	@echo
	@scripts/as-root.sh .cache/demo -weir bin/weir

demo-cluster: setup-cluster build
	go build -o .cache/demo ./test/demo
	@echo
	@scripts/as-root.sh .cache/demo -weir bin/weir -cluster

# The binaries are built here because the tests run as root, which has no Go caches of its own.
test: export WEIR_BINARY := $(CURDIR)/bin/weir
test: export WEIR_RACE_BINARY := $(CURDIR)/.cache/weir-race
test: setup-test build
	go build -race -o .cache/weir-race ./cmd/weir
	scripts/test.sh

# The tests that need no root, without the race detector.
test-quick: export WEIR_BINARY := $(CURDIR)/bin/weir
test-quick: build
	scripts/test-quick.sh

# The tests that boot a guest: vfio, and the tunnels of a stock kernel.
# They use KVM if a short boot shows that it works. WEIR_VM_ACCEL=kvm or tcg (emulation) chooses instead.
test-vm: export WEIR_BINARY := $(CURDIR)/bin/weir
test-vm: setup-vm build
	scripts/test.sh vm

# The package, installed with nothing but its Depends into a clean root.
test-package: setup-package deb
	scripts/clean-root.sh
	scripts/test.sh package

# The image, built with buildah on that same root.
test-docker: setup-docker
	scripts/clean-root.sh
	scripts/test.sh docker

# A build on Debian 13's DPDK, with the device tests and the demo, in a clean root.
test-dpdk: setup-package
	scripts/test-dpdk.sh trixie

# Remakes the README's picture of the status page, in about two minutes.
screenshot: export WEIR_BINARY := $(CURDIR)/bin/weir
screenshot: setup-test build
	go test -tags screenshot -count=1 -exec "'$(CURDIR)/scripts/as-root.sh'" ./test/page -run Picture

# The full soak test; `make test` has a short form. WEIR_SOAK_SEED repeats a run's steps.
soak: export WEIR_BINARY := $(CURDIR)/bin/weir
soak: setup-demo build
	scripts/test.sh soak

# ONLY=pipeline,flood chooses experiments, REPEATS=3 sets the repeats, and RECORD=1 rewrites docs/reference/performance.md.
# VPP=PATH and KATRAN=PATH name your builds of those, to measure weir beside them.
# The test binaries are built with weir's own profile, if it has one.
BENCH_BUILD = go test -c -vet=off -pgo=$(or $(wildcard $(CURDIR)/cmd/weir/default.pgo),off) -o .cache/bench/
RECORDING = $(filter-out 0,$(RECORD))
BENCH_RUN = .cache/bench/driver -only '$(ONLY)' $(if $(REPEATS),-repeats '$(REPEATS)') $(if $(RECORDING),-record) -vpp '$(VPP)' -katran '$(KATRAN)'
ifeq ($(ONLY),consistency)
# It runs on a fake clock, and needs no root, huge pages or baselines.
bench: setup-build
	$(BENCH_BUILD) ./bench/consistency
	go build -o .cache/bench/driver ./bench
	$(if $(RECORDING),go build -C bench/plot -o $(CURDIR)/.cache/bench/plot-consistency ./consistency)
	@$(BENCH_RUN)
else
bench: setup-bench build baselines
	$(BENCH_BUILD) ./dataplane ./efd ./hrw ./internal/packet/flows ./test/restart ./bench/consistency
	go build -o .cache/bench/driver ./bench
	$(if $(RECORDING),go build -C bench/plot -o $(CURDIR)/.cache/bench/plot .)
	@scripts/as-root.sh scripts/bench.sh $(if $(findstring curve,$(ONLY)),8192,3072) $(BENCH_RUN)
endif

# DPDK's flags come first, so that -march=native overrides theirs.
BASELINE_CC = $(CC) $$(pkg-config --cflags libdpdk) -O3 -march=native -flto -fno-strict-aliasing -Wall -Wno-address-of-packed-member -DALLOW_EXPERIMENTAL_API
baselines: setup-baselines
	mkdir -p .cache/bench
	$(BASELINE_CC) -o .cache/bench/hash bench/_baselines/hash.c .cache/dpdk-tables/hash/rte_cuckoo_hash.c $$(pkg-config --libs libdpdk)
	$(BASELINE_CC) -o .cache/bench/efd bench/_baselines/efd.c .cache/dpdk-tables/efd/rte_efd.c $$(pkg-config --libs libdpdk)
	$(BASELINE_CC) -o .cache/bench/spin bench/_baselines/spin.c

lint: setup-lint
	go vet ./...
	go vet -C internal/gen ./...
	go vet -C bench/plot ./...
	golangci-lint run --allow-parallel-runners ./...
	cd bench/plot && golangci-lint run --allow-parallel-runners ./...
	cd internal/gen && golangci-lint run --allow-parallel-runners ./...

generate: setup-build
	go generate ./...

clean:
	rm -rf bin dist .cache

setup-%:
	@scripts/setup.sh $*
