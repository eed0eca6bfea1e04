# SPDX-License-Identifier: GPL-2.0
# What C and Rust learn from the kernel's headers.

# probe NAME,WORD,HEADERS: defines INTIME_HAS_NAME, for compat.h, if one of them has the word.
# Stable kernels take changes from newer ones, so a version number would not tell.
probe = $(if $(shell grep -lsw -- '$(2)' $(addprefix $(srctree)/include/,$(3))),-DINTIME_HAS_$(1))
probed := \
	$(call probe,CB_SEGMENTS,pkt_segs,net/sch_generic.h) \
	$(call probe,CB_DROP_REASON,u32 drop_reason,net/sch_generic.h net/pkt_sched.h net/pkt_cls.h) \
	$(call probe,QDISC_DROP_REASONS,enum qdisc_drop_reason,net/dropreason-qdisc.h) \
	$(call probe,FINE_SKB_DROP_REASONS,SKB_DROP_REASON_QDISC_CONGESTED,net/dropreason-core.h) \
	$(call probe,NETIF_KSETTINGS,netif_get_link_ksettings,linux/ethtool.h) \
	$(call probe,JUMBO_HEADER,ipv6_has_hopopt_jumbo,net/ipv6.h) \
	$(call probe,BH_WORKQUEUE,system_bh_wq,linux/workqueue.h)
ccflags-y += $(probed)

targets += bindings_generated.rs layout_generated.rs rust/qdisc/shim/layout.s

# libclang is given only the flags that decide what the headers declare.
bindgen_c_flags = -Wp,-MMD,$(depfile) -w --target=$(shell $(CC) $(CLANG_FLAGS) -dumpmachine) \
	$(NOSTDINC_FLAGS) $(LINUXINCLUDE) -include $(srctree)/include/linux/compiler_types.h \
	$(modname_flags) $(probed) -DMODULE -D__BINDGEN__ \
	$(filter -I% -D% -std=% -fms-% -fshort-wchar -funsigned-char $(if $(CONFIG_MIPS),-mabi=% -EL -EB),\
		$(KBUILD_CPPFLAGS) $(KBUILD_CFLAGS))

# Before 0.61, bindgen does not take size_t for usize unasked. Before 0.71, it knows of no Rust as new
# as our oldest. 0.69.0 and 0.69.1 tell their version only if they are also given a header.
bindgen_version = $(shell $(BINDGEN) --version any.h)
bindgen_dialect = $(if $(filter 0.5% 0.60.%,$(bindgen_version)),--size_t-is-usize) \
	$(if $(filter 0.5% 0.6% 0.70.%,$(bindgen_version)),,--rust-target 1.85)

quiet_cmd_bindgen = BINDGEN $@
      cmd_bindgen = $(BINDGEN) $< $(bindgen_dialect) \
	$(shell grep -Ev '^$(pound)|^$$' $(src)/rust/qdisc/shim/bindgen_parameters) -o $@ -- $(bindgen_c_flags)

$(obj)/bindings_generated.rs: $(src)/rust/qdisc/shim/bindings.h $(src)/rust/qdisc/shim/bindgen_parameters FORCE
	$(call if_changed_dep,bindgen)

# The C compiler's own sizes and offsets, found as the kernel finds asm-offsets.h.
quiet_cmd_layout = LAYOUT  $@
      cmd_layout = sed -n 's/.*"->\([A-Z_]*\) [$$$(pound)]*\([0-9]*\) .*/pub(crate) const \1: usize = \2;/p' $< >$@

$(obj)/layout_generated.rs: $(obj)/rust/qdisc/shim/layout.s FORCE
	$(call if_changed,layout)
