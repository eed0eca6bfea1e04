# SPDX-License-Identifier: GPL-2.0

# Everything that is built goes under build/.
KDIR ?= /lib/modules/$(shell uname -r)/build
OUTPUT := $(CURDIR)/build/$(or $(notdir $(CROSS_COMPILE:%-=%)),native)
MODULE_DIR ?= $(OUTPUT)/module
STAGE ?= $(OUTPUT)/stage
export CARGO_TARGET_DIR ?= $(OUTPUT)/cargo
# The Debian release of the build root and the guest.
export SUITE ?= trixie

MAKEFLAGS += --no-print-directory
.PHONY: all module programs tools install uninstall deb test-install
.PHONY: test test-host test-guest test-debug test-smoke test-ports test-mutants soak bench demo lint format clean

# All that `make install` needs. Whatever this machine lacks is named first.
all:
	@scripts/build-module --check "$(KDIR)" "$(MODULE_DIR)"
	@$(MAKE) module programs

module:
	+@scripts/build-module "$(KDIR)" "$(MODULE_DIR)"

# `programs` is what gets installed, and `tools` adds what the guest's tests need.
programs: CRATES := --package intime --package intime-tc $(CARGO_FLAGS)
tools: CRATES := --workspace --exclude reproduce --exclude intime-tracer --no-default-features --features intime/sim
# Another compiler is for the module alone.
tools: override RUSTC := rustc
programs tools:
	@scripts/build-programs "$(STAGE)" $(CRATES)

# This builds nothing, so that root leaves no file in the checkout.
install: | $(filter all,$(MAKECMDGOALS))
	@scripts/install "$(STAGE)" "$(MODULE_DIR)"

uninstall:
	@scripts/uninstall

deb:
	scripts/buildroot --with deb scripts/build-deb

test-install: deb
	tests/install/run

test: test-host test-guest

test-host:
	scripts/buildroot cargo test --locked --workspace --no-fail-fast
	scripts/buildroot tests/install/mocked

test-guest:
	tests/run

test-debug:
	tests/run --debug
	scripts/vm --debug --smp 2 tests/chaos 1

test-smoke:
	tests/ports smoke

test-ports:
	tests/ports

test-mutants:
	tests/mutants

.PHONY: test-released test-openwrt
test-openwrt:
	tests/openwrt/feed

test-released:
	tests/released

# Half of the time on each kernel: one checks more, and the other races faster.
soak:
	SEED=$${SEED:-$$$$} scripts/vm --debug --smp 2 tests/chaos 900s
	SEED=$${SEED:-$$$$} scripts/vm --smp 2 tests/chaos 900s
	INTIME_IDLE=5h INTIME_ONLY=idle tests/run limits

bench:
	bench/run

demo:
	CALL=$(CALL) FILM=$(FILM) scripts/demo $(TRACE)

.PHONY: real-call moving-lines browser-calls reproduce bench-native fuzz

real-call:
	scripts/real-call

moving-lines:
	scripts/moving-lines $(if $(TRACE),"$(TRACE)")

browser-calls:
	scripts/browser-calls $(PAIRS)

# Rewrites docs/internals/papers.md and its plots.
reproduce:
	scripts/buildroot cargo run --release --locked -p reproduce -- docs/internals $(if $(TRACE),"$(TRACE)" <"$(TRACE)")

bench-native:
	scripts/buildroot cargo bench --locked -p intime-sim --bench native

fuzz:
	scripts/buildroot --with fuzz scripts/fuzz $(if $(SECONDS),--seconds $(SECONDS)) $(TARGETS)

lint:
	scripts/buildroot --with lint scripts/lint

format:
	scripts/buildroot --with lint scripts/lint --format

clean:
	rm -rf build
