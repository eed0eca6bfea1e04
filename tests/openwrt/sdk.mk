# SPDX-License-Identifier: GPL-2.0
# Stands in for OpenWrt's build system, as far as dist/openwrt uses it, for the small router. `make`
# in a package's folder runs its recipes in their order, and installs it, stripped, in $(TOPDIR)/root.
# tests/openwrt/feed gives TOPDIR and LINUX_DIR.

SHELL := bash
INCLUDE_DIR := $(TOPDIR)/include
STAGING_DIR := $(TOPDIR)/staging
STAGING_DIR_HOSTPKG := $(TOPDIR)/hostpkg
HOST_BUILD_DIR = $(TOPDIR)/host/$(PKG_NAME)
PKG_BUILD_DIR = $(TOPDIR)/target/$(PKG_NAME)
PKG_INSTALL_DIR = $(PKG_BUILD_DIR)/installed
root := $(TOPDIR)/root

TAR := tar
INSTALL_DIR := install -d
INSTALL_BIN := install -m 755
INSTALL_DATA := install -m 644
qstrip = $(subst ",,$(1))

ARCH := mips
CONFIG_CPU_TYPE := "mips32"
TARGET_CROSS := mips-linux-musl-
KERNEL_MAKE = $(MAKE) -C $(LINUX_DIR) ARCH=$(ARCH) CROSS_COMPILE=$(TARGET_CROSS)

# Those of lang/rust in the feed of packages.
CARGO_RUSTFLAGS := -Ctarget-feature=-crt-static
CARGO_PKG_VARS = CARGO_BUILD_TARGET=mips-unknown-linux-musl RUSTFLAGS="$(CARGO_RUSTFLAGS)" \
	CARGO_TARGET_MIPS_UNKNOWN_LINUX_MUSL_LINKER=$(TARGET_CROSS)gcc
# bindgen runs once, so it may as well be quick to build.
CARGO_HOST_VARS = CARGO_PROFILE_RELEASE_OPT_LEVEL=0
Build/Compile/Cargo = +$(CARGO_PKG_VARS) cargo install --locked --profile $(CARGO_PKG_PROFILE) \
	--root $(PKG_INSTALL_DIR) --path $(PKG_BUILD_DIR)/$(1) $(2)

all:

define HostBuild
all:
	$(Host/Compile)
	$(Host/Install)
endef

define KernelPackage
$(KernelPackage/$(1))
all: kmod-$(1)
kmod-$(1): compiled
	$(INSTALL_DIR) $(root)/lib/modules
	$(TARGET_CROSS)strip --strip-unneeded -R .comment -R .pdr -o $(root)/lib/modules/$$(notdir $$(FILES)) $$(FILES)
compiled:
	$(INSTALL_DIR) $(PKG_BUILD_DIR)
	find $(PKG_BUILD_DIR) -name target -prune -o -type f -name "*.rs" ! -name "*_generated.rs" -exec rm {} +
	$(Build/Prepare)
	$(Build/Compile)
endef

define install_package
all: $(1)
$(1): compiled
	$(call Package/$(1)/install,$(root))
	$(TARGET_CROSS)strip $(root)/usr/bin/*
endef
BuildPackage = $(if $(PKG_HOST_ONLY),,$(install_package))
