# SPDX-License-Identifier: GPL-2.0

# The crate `kernel` is either the kernel's own, or rust/standin: see docs/internals/architecture.md.
INTIME_ROUTE ?= $(if $(wildcard $(objtree)/rust/libkernel.rmeta),kernel,headers)

# Each module is one object of Rust, and what the route adds to `framework`.
framework := $(addprefix rust/qdisc/shim/,helpers.o skb.o marks.o conntrack.o route.o netlink.o)
roots := module
obj-m := sch_intime.o
sch_intime-y = module.o $(framework)

# With EXAMPLE=m, the modules of docs/internals/writing-a-discipline.md and of tests/module/registration.sh.
ifdef EXAMPLE
roots += examples/expedite/module tests/fleeting/module
obj-m += sch_expedite.o sch_fleeting.o
sch_expedite-y := examples/expedite/module.o framework.o
sch_fleeting-y := tests/fleeting/module.o tests/fleeting/later.o framework.o
endif

# No stack frame may have more than FRAME_LIMIT bytes: a 32-bit kernel has 8 kB in all. Sanitizers,
# debug assertions and Clippy inflate frames, so those builds are not checked, nor is FRAME_LIMIT=0.
# From the headers any rustc may build, so a 64-bit kernel gets the limit that it sets for C.
inflated := $(CONFIG_KASAN)$(CONFIG_KMSAN)$(CONFIG_KCSAN)$(CONFIG_RUST_DEBUG_ASSERTIONS)$(KBUILD_CLIPPY)
FRAME_LIMIT ?= $(if $(inflated),0,$(if $(filter headers-y,$(INTIME_ROUTE)-$(CONFIG_64BIT)),2048,1024))

# LLVM takes each early return for an even chance. It would then call all that follows a few of them cold,
# and leave the smallest helpers of a packet's usual path as calls.
inlining := -Cllvm-args=-cold-callsite-rel-freq=0

export INTIME_GENERATED := $(abspath $(obj))
generated := $(obj)/bindings_generated.rs $(obj)/layout_generated.rs

include $(src)/scripts/kbuild/route-$(INTIME_ROUTE).mk
include $(src)/scripts/kbuild/bindings.mk

targets += framework.o
LDFLAGS_framework.o := -r
$(obj)/framework.o: $(addprefix $(obj)/,$(framework)) FORCE
	$(call if_changed,ld)

ifneq ($(FRAME_LIMIT),0)
ccflags-y += -Wframe-larger-than=$(FRAME_LIMIT) \
	$(if $(CONFIG_CC_IS_CLANG),-Werror=frame-larger-than,-Werror=frame-larger-than=$(FRAME_LIMIT))

# rustc has no such warning, but leaves LLVM's remarks on the frames of NAME.o in NAME.frames/. Of
# several files there, the older are another compiler's.
measured := $(roots) $(libraries)
$(foreach name,$(measured),$(eval RUSTFLAGS_$(name).o += -Cremark=prologepilog -Zremark-dir=$(obj)/$(name).frames))

quiet_cmd_frames = FRAMES  $(FRAME_LIMIT)
      cmd_frames = $(AWK) -v limit=$(FRAME_LIMIT) -f $< /dev/null $(foreach name,$(measured),\
	$$(ls -t $(obj)/$(name).frames/*.codegen.opt.yaml | head -n 1)) >&2; touch $@

always-m += frames.checked
clean-files += $(addsuffix .frames,$(measured))
$(obj)/frames.checked: $(src)/scripts/kbuild/frames.awk $(measured:%=$(obj)/%.o) FORCE
	$(call if_changed,frames)
endif
