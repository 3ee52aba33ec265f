LINT_VERSION := 2.15.0
LINT_INSTALLED := $(CURDIR)/bin/golangci-lint-$(LINT_VERSION)/golangci-lint
LINT_ON_PATH = $(findstring version $(LINT_VERSION) ,$(subst version v,version ,$(shell golangci-lint version 2>/dev/null)))
LINT = $(if $(LINT_ON_PATH),golangci-lint,$(LINT_INSTALLED))

.PHONY: help build test race arm64 lint interop image manifests host bench long long-race long-stress long-simulation long-fuzz dist

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z0-9]+:.*## / { printf "%-9s %s\n", $$1, $$2 }' Makefile

build: ## Build warmshelf and warmshelfctl into bin/
	CGO_ENABLED=0 go build -o bin/ ./cmd/...

test: ## Run the tests, which need only Go
	go test ./...
	go -C bench test ./...

# All tests take over ten minutes under the race detector, so `make long` does that. Of the slow
# packages `make race` runs the tests in which threads meet, with one thread count each.
SLOW_PACKAGES := ./cmd/warmshelf ./internal/ctl ./internal/server ./internal/store ./internal/store/compress ./internal/stress
RACE_TESTS := ThreadsSee/^[48]_|TokensOfOneKey|LargeWriters|Transcripts/auto|ItemsOnFlash|HangUp
RACE_TESTS := $(RACE_TESTS)|Linearizability$$/auto/^4_|WithFlash/portable|Soak/^4_|SlowReadersKeep/epoll

race: ## Run tests with freed memory poisoned, and under the race detector
	go test -vet=off -tags invariants -run 'Simulation$$|Model/(pages|joins)|ThreadsSee/^[48]_' ./internal/store
	go test -vet=off -race $$(go list ./... | grep -vxF "$$(go list $(SLOW_PACKAGES))")
	go test -vet=off -race -run '$(RACE_TESTS)' $(SLOW_PACKAGES)

# Emulation is ten times slower, so of the store's own tests only these run. They cover layouts, locks
# and the assembly; those left out mostly measure eviction, which does not depend on the processor.
# The transcripts run on one backend, epoll, since qemu-user has no io_uring.
# CompressedItem stands in for the slow tests of store/compress.
ARM64_TESTS := Transcripts/auto|Model/^pressure.*pages|Threads/^4_|Token|Expiry|Imported|CompressedItem|AWalkDeletes|AWalksSteps
ARM64_TEST := CGO_ENABLED=0 GOOS=linux GOARCH=arm64 go test -vet=off -exec qemu-aarch64

arm64: ## Test linux/arm64 under qemu-user
	$(ARM64_TEST) -run '$(ARM64_TESTS)' ./internal/store ./internal/server
	$(ARM64_TEST) $$(go list ./internal/store/... | grep store/ | grep -v compress) ./internal/offheap ./internal/protocol

lint: ## Run golangci-lint over the three modules
	command -v "$(LINT)" >/dev/null || GOBIN="$$(dirname "$(LINT)")" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$(LINT_VERSION)
	for module in . bench interop; do (cd $$module && "$(LINT)" run) || exit; done

interop: ## Test with real clients, memcached and the packages (after interop/install.sh)
	go -C interop test -count=1 ./...

image: ## Build the Dockerfile on stand-in base images and run it, as root (part of interop)
	go -C interop test -count=1 -run '^TestImage$$' ./packages

manifests: ## Apply deploy/kubernetes to a real API server: KUBE_BIN=folder
	$(if $(KUBE_BIN),,$(error name the folder with kube-apiserver, kubectl and etcd, as in: make manifests KUBE_BIN=/opt/kubernetes/bin))
	go -C interop test -count=1 -tags apiserver -run '^TestAPIServer$$' ./scaling/kubernetes -kube-bin "$(abspath $(KUBE_BIN))"

host: ## Test in cgroups and on a loop device, as root: CGROUP=a cgroup that may have children
	$(if $(CGROUP),,$(error name a cgroup with the memory controller, as in: make host CGROUP=/sys/fs/cgroup))
	go test -count=1 -v -tags host -run Host ./internal/stress -cgroup "$(CGROUP)"

bench: ## Measure beside memcached: MEMCACHED=path [BENCHFLAGS=--quick]
	$(if $(MEMCACHED),,$(error name the peer, as in: make bench MEMCACHED=/usr/bin/memcached))
	go -C bench run . --memcached "$(abspath $(MEMCACHED))" $(BENCHFLAGS)

long: long-race long-stress long-simulation long-fuzz ## Run all tests under the race detector, the long stress tests, the simulation and the fuzzers

long-race:
	go test -tags invariants ./internal/store/...
	go test -timeout 0 -race ./...

long-stress:
	go test -timeout 0 ./internal/stress -long

long-simulation:
	go test -timeout 0 -tags invariants ./internal/store -run 'Simulation$$' -seed 0 -seeds 2000

long-fuzz:
	scripts/fuzz

dist: ## Build archives, .debs and RPMs: [VERSION=1.2.3] [PLATFORMS=linux/amd64] [DIST=dist]
	deploy/dist.sh
