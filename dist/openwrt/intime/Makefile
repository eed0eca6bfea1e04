# SPDX-License-Identifier: GPL-2.0
# The module and the command, from the clone that this feed is in: see docs/reference/openwrt.md.

include $(TOPDIR)/rules.mk
include $(INCLUDE_DIR)/kernel.mk

INTIME_CLONE:=$(realpath $(CURDIR)/../../..)
INTIME_SOURCE:=COPYING Cargo.lock Cargo.toml Kbuild $(notdir $(wildcard $(INTIME_CLONE)/*.rs)) \
	bench/tracer dist/intime.toml dist/sqm examples rust scripts/kbuild tc-helper tests/probe tools

PKG_NAME:=intime
PKG_VERSION:=$(shell sed -n 's/^version = "\(.*\)"/\1/p' $(INTIME_CLONE)/Cargo.toml)
PKG_RELEASE:=1
PKG_LICENSE:=GPL-2.0-only
PKG_LICENSE_FILES:=COPYING

PKG_FILE_DEPENDS:=$(addprefix $(INTIME_CLONE)/,$(INTIME_SOURCE))
PKG_BUILD_DEPENDS:=rust/host intime-bindgen/host
PKG_BUILD_PARALLEL:=1
PKG_BUILD_FLAGS:=no-mips16

include $(INCLUDE_DIR)/package.mk
include $(TOPDIR)/feeds/packages/lang/rust/rust-package.mk

# The command is built for size. So is Rust's standard library, which also makes it fit this
# processor: the one that comes with rustc takes release 2 of MIPS32 for granted.
CARGO_PKG_PROFILE:=router
CARGO_PKG_VARS+=RUSTC_BOOTSTRAP=1
INTIME_CARGO:=--no-default-features --features no-completions \
	-Zbuild-std=std,panic_abort -Zbuild-std-features=optimize_for_size
# It never unwinds, but Rust 1.92 and later would write 100 kB of tables for that.
CARGO_RUSTFLAGS+=-Cforce-unwind-tables=no
ifeq ($(call qstrip,$(CONFIG_CPU_TYPE)),mips32)
  CARGO_RUSTFLAGS+=-Ctarget-cpu=mips32 -Ctarget-feature=-mips32r2
endif
# MIPS routers have the least flash and the longest code. Position independence makes it longer, and
# segments would be padded for pages of 64 kB.
ifneq ($(filter mips mipsel,$(ARCH)),)
  CARGO_RUSTFLAGS+=-Crelocation-model=static -Zlocation-detail=none -Zinline-mir=no -Clink-arg=-Wl,-z,max-page-size=4096
  INTIME_KBUILD:=KRUSTFLAGS=-Copt-level=s
endif

# scripts/kbuild/codegen.mk has the processors that the module can be built for.
INTIME_PROCESSORS:=@(aarch64||(arm&&arm_v7)||mips||mipsel||x86_64)

define KernelPackage/sched-intime
  SUBMENU:=Network Support
  TITLE:=Queueing disciplines with a delay bound (adq, ticket, drrpp, rio)
  DEPENDS:=$(INTIME_PROCESSORS) +kmod-sched-core
  FILES:=$(PKG_BUILD_DIR)/sch_intime.ko
  AUTOLOAD:=$(call AutoProbe,sch_intime)
endef

define Package/intime
  SECTION:=net
  CATEGORY:=Network
  TITLE:=Keeps calls clear while the line is busy
  DEPENDS:=$(INTIME_PROCESSORS) +kmod-sched-intime +kmod-ifb +kmod-sched-flower
endef

define Package/intime/description
  The intime command and its service, and intime.qos for sqm-scripts.
  "intime init" sets a line up. It needs no tc.
endef

define Package/intime/conffiles
/etc/intime.toml
endef

define Build/Prepare
	$(TAR) -C $(INTIME_CLONE) -c $(INTIME_SOURCE) | $(TAR) -C $(PKG_BUILD_DIR) -x
endef

Build/Configure:=

define Build/Compile
	+$(KERNEL_MAKE) $(PKG_JOBS) M=$(PKG_BUILD_DIR) INTIME_ROUTE=headers RUSTC=$(STAGING_DIR)/host/bin/rustc \
		BINDGEN=$(STAGING_DIR_HOSTPKG)/bin/intime-bindgen $(INTIME_KBUILD) modules
	$(call Build/Compile/Cargo,tools/intime,$(INTIME_CARGO))
endef

define Package/intime/install
	$(INSTALL_DIR) $(1)/usr/bin $(1)/usr/lib/sqm $(1)/etc/init.d $(1)/etc/hotplug.d/iface
	$(INSTALL_BIN) $(PKG_INSTALL_DIR)/bin/intime $(1)/usr/bin/
	$(INSTALL_BIN) ./files/intime.init $(1)/etc/init.d/intime
	$(INSTALL_DATA) ./files/intime.hotplug $(1)/etc/hotplug.d/iface/20-intime
	$(INSTALL_DATA) $(PKG_BUILD_DIR)/dist/intime.toml $(1)/etc/
	$(INSTALL_DATA) $(PKG_BUILD_DIR)/dist/sqm/* $(1)/usr/lib/sqm/
endef

$(eval $(call KernelPackage,sched-intime))
$(eval $(call BuildPackage,intime))
