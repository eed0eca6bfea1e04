# SPDX-License-Identifier: GPL-2.0

obj-m := sch_intime.o
sch_intime-y := module.o rust/qdisc/lib.o rust/qdisc/helpers.o rust/sched/lib.o rust/uapi/lib.o
sch_intime-y += rust/qdisc/conntrack.o

# Each rust/NAME/lib.rs is the crate intime_NAME. Beside its object it leaves
# the metadata that the crates above it are compiled against.
uses = -L $(obj)/rust $(foreach name,$(1),--extern intime_$(name)=$(obj)/rust/libintime_$(name).rmeta)
crate = --crate-name intime_$(1) --emit=metadata=$(obj)/rust/libintime_$(1).rmeta $(call uses,$(2))

# Kbuild adds `no_std`, which the crates shared with Cargo already have.
has_no_std := -Aunused_attributes -Aclippy::duplicated_attributes
RUSTFLAGS_rust/uapi/lib.o := $(call crate,uapi) $(has_no_std)
RUSTFLAGS_rust/sched/lib.o := $(call crate,sched,uapi) $(has_no_std)
RUSTFLAGS_rust/qdisc/lib.o := $(call crate,qdisc,sched uapi)
RUSTFLAGS_module.o := $(call uses,qdisc sched)

$(obj)/rust/sched/lib.o: $(obj)/rust/uapi/lib.o
$(obj)/rust/qdisc/lib.o: $(obj)/rust/sched/lib.o $(obj)/bindings_generated.rs $(obj)/layout_generated.rs
$(obj)/module.o: $(obj)/rust/qdisc/lib.o

export INTIME_GENERATED := $(abspath $(obj))
targets += bindings_generated.rs layout_generated.rs rust/qdisc/layout.s
clean-files += rust/*.rmeta

# libclang is given only the flags that decide what the headers declare.
bindgen_c_flags = -Wp,-MMD,$(depfile) -w $(NOSTDINC_FLAGS) $(LINUXINCLUDE) \
	-include $(srctree)/include/linux/compiler_types.h $(modname_flags) -DMODULE -D__BINDGEN__ \
	$(filter -D% -std=% -fms-% -fshort-wchar -funsigned-char,$(KBUILD_CPPFLAGS) $(KBUILD_CFLAGS))

quiet_cmd_bindgen = BINDGEN $@
      cmd_bindgen = $(BINDGEN) $< $(shell grep -Ev '^#|^$$' $(src)/rust/qdisc/bindgen_parameters) \
	-o $@ -- $(bindgen_c_flags)

$(obj)/bindings_generated.rs: $(src)/rust/qdisc/bindings.h $(src)/rust/qdisc/bindgen_parameters FORCE
	$(call if_changed_dep,bindgen)

# The C compiler's own sizes and offsets, found as the kernel finds asm-offsets.h.
quiet_cmd_layout = LAYOUT  $@
      cmd_layout = sed -n 's/.*"->\([A-Z_]*\) [$$\#]*\([0-9]*\) .*/pub(crate) const \1: usize = \2;/p' $< >$@

$(obj)/layout_generated.rs: $(obj)/rust/qdisc/layout.s FORCE
	$(call if_changed,layout)

# With EXAMPLE=m, the module of docs/internals/writing-a-discipline.md. It has its own copy of the crates.
obj-$(EXAMPLE) += sch_expedite.o
sch_expedite-y := examples/expedite/module.o framework.o
RUSTFLAGS_examples/expedite/module.o := $(call uses,qdisc sched uapi)
$(obj)/examples/expedite/module.o: $(obj)/rust/qdisc/lib.o

# And the module of tests/registration.sh.
obj-$(EXAMPLE) += sch_fleeting.o
sch_fleeting-y := tests/fleeting/module.o framework.o
RUSTFLAGS_tests/fleeting/module.o := $(call uses,qdisc sched uapi)
$(obj)/tests/fleeting/module.o: $(obj)/rust/qdisc/lib.o

targets += framework.o
LDFLAGS_framework.o := -r
$(obj)/framework.o: $(addprefix $(obj)/,$(filter rust/%,$(sch_intime-y))) FORCE
	$(call if_changed,ld)

# No stack frame may have more than FRAME_LIMIT bytes: a 32-bit kernel has 8 kB in all. Sanitizers,
# debug assertions and Clippy inflate frames, so those builds are not checked, nor is FRAME_LIMIT=0.
inflated := $(CONFIG_KASAN)$(CONFIG_KMSAN)$(CONFIG_KCSAN)$(CONFIG_RUST_DEBUG_ASSERTIONS)$(KBUILD_CLIPPY)
FRAME_LIMIT ?= $(if $(inflated),0,1024)
ifneq ($(FRAME_LIMIT),0)
ccflags-y += -Wframe-larger-than=$(FRAME_LIMIT) \
	$(if $(CONFIG_CC_IS_CLANG),-Werror=frame-larger-than,-Werror=frame-larger-than=$(FRAME_LIMIT))

# rustc has no such warning, but leaves LLVM's remarks on the frames of NAME.o in NAME.frames/. Of
# several files there, the older are another compiler's.
crates := module rust/qdisc/lib rust/sched/lib rust/uapi/lib $(if $(EXAMPLE),examples/expedite/module)
$(foreach name,$(crates),$(eval RUSTFLAGS_$(name).o += -Cremark=prologepilog -Zremark-dir=$(obj)/$(name).frames))

quiet_cmd_frames = FRAMES  $(FRAME_LIMIT)
      cmd_frames = $(AWK) -v limit=$(FRAME_LIMIT) -f $< /dev/null $(foreach name,$(crates),\
	$$(ls -t $(obj)/$(name).frames/*.codegen.opt.yaml | head -n 1)) >&2; touch $@

always-m += frames.checked
clean-files += $(addsuffix .frames,$(crates))
$(obj)/frames.checked: $(src)/rust/qdisc/frames.awk $(crates:%=$(obj)/%.o) FORCE
	$(call if_changed,frames)
endif
