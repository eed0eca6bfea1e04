# SPDX-License-Identifier: GPL-2.0
# bindgen, for the machine that builds: the module needs it, and OpenWrt's feeds have none.
# It opens that machine's libclang when it runs.

include $(TOPDIR)/rules.mk

PKG_NAME:=intime-bindgen
PKG_VERSION:=0.72.1
PKG_RELEASE:=1
PKG_LICENSE:=BSD-3-Clause

PKG_HOST_ONLY:=1
HOST_BUILD_DEPENDS:=rust/host
HOST_BUILD_PARALLEL:=1

include $(INCLUDE_DIR)/host-build.mk
include $(INCLUDE_DIR)/package.mk
include $(TOPDIR)/feeds/packages/lang/rust/rust-host-build.mk

define Package/intime-bindgen
  SECTION:=devel
  CATEGORY:=Development
  TITLE:=bindgen, for building intime's module
  DEPENDS:=$(RUST_ARCH_DEPENDS)
  BUILDONLY:=1
endef

# Cargo fetches it, and checks it against the registry's digest.
Host/Prepare:=
Host/Configure:=

define Host/Compile
	+$(CARGO_HOST_VARS) cargo install --locked --version $(PKG_VERSION) --root $(HOST_BUILD_DIR) bindgen-cli
endef

define Host/Install
	echo 'struct probe { int field; };' >$(HOST_BUILD_DIR)/probe.h
	$(HOST_BUILD_DIR)/bin/bindgen --formatter none $(HOST_BUILD_DIR)/probe.h >/dev/null || \
		{ echo 'bindgen finds no libclang: install libclang-dev on this machine, or set LIBCLANG_PATH' >&2; exit 1; }
	$(INSTALL_DIR) $(STAGING_DIR_HOSTPKG)/bin
	$(INSTALL_BIN) $(HOST_BUILD_DIR)/bin/bindgen $(STAGING_DIR_HOSTPKG)/bin/intime-bindgen
endef

define Host/Clean
	rm -f $(STAGING_DIR_HOSTPKG)/bin/intime-bindgen
endef

$(eval $(call HostBuild))
$(eval $(call BuildPackage,intime-bindgen))
