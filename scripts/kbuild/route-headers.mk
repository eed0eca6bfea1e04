# SPDX-License-Identifier: GPL-2.0
# From the headers alone. `core`, the stand-in and our crates are compiled to bitcode, and link-time
# optimisation makes of them one object for each module, which holds only what that can reach.

rustc_version := $(shell $(RUSTC) --version)
include $(src)/scripts/kbuild/codegen.mk
ifneq ($(refused),)
$(error without the kernel's own Rust crates, the module cannot match $(refused))
endif

framework += rust/standin/runtime.o $(if $(CONFIG_64BIT),,rust/standin/divide.o)

RUST_LIB_SRC ?= $(shell $(RUSTC) --print sysroot)/lib/rustlib/src/rust/library
rustc = RUSTC_BOOTSTRAP=1 $(RUSTC) -Zunstable-options
compile = $(rustc) --sysroot=/dev/null --target=$(obj)/target.json $(codegen-y) $(KRUSTFLAGS)
rlibs = $(1:%=$(obj)/lib%.rlib)
uses = -L $(obj) $(foreach name,$(1),--extern $(name)=$(call rlibs,$(name)))
# Before Linux 6.3, fixdep stumbles on rustc's comments.
tidy_depfile = sed -i '/^$(pound)/d' $(depfile)

# rustc's own target, with LLVM's features changed. On the command line it would warn of each.
# The command names the compiler, so that a new one builds everything again.
quiet_cmd_target = TARGET  $@
      cmd_target = : '$(rustc_version)'; \
	$(rustc) --print target-spec-json --target $(rust_target) | \
	sed -e '/"is-builtin"/d' $(dropped-y:%=-e 's/%,//') \
		-e 's/\("features": ".*\)"/\1$(subst $(space),,$(features-y:%=,%))"/' >$@

targets += target.json
$(obj)/target.json: FORCE
	$(call if_changed,target)

core_flags = --crate-type=rlib --crate-name=core --edition=$(if $(call rustc_since,87),2024,2021) \
	-Clinker-plugin-lto -Coverflow-checks=n --cap-lints=allow --cfg no_fp_fmt_parse

# It is half of the work, so builds that name one CORE_CACHE share it where their flags agree.
quiet_cmd_core = RUSTC   $@
      cmd_core = $(if $(CORE_CACHE),$(cmd_shared_core),$(compile) $(core_flags) -o $@ $<)
      cmd_shared_core = mkdir -p $(CORE_CACHE); \
	kept=$(CORE_CACHE)/$$(echo '$(rustc_version)' $(codegen-y) $(KRUSTFLAGS) $(core_flags) | \
		cat - $(obj)/target.json | sha256sum | cut -c1-12).rlib; \
	[ -e $$kept ] || { $(compile) $(core_flags) -o $@ $<; cp $@ $$kept.$$$$; mv $$kept.$$$$ $$kept; }; \
	cp $$kept $@

targets += libcore.rlib
$(obj)/libcore.rlib: $(RUST_LIB_SRC)/core/src/lib.rs $(obj)/target.json FORCE
	$(call if_changed,core)

# With every crate in sight, LLVM would join the large frames of the control path into one.
shallow := -Cllvm-args=-inline-max-stacksize=256 $(inlining)

# Without --out-dir, rustc keeps its scratch files in the working directory. On older kernels that
# is the headers', where only root can write.
quiet_cmd_rlib = RUSTC   $@
      cmd_rlib = $(compile) --edition=2021 --crate-type=rlib --crate-name=$(@F:lib%.rlib=%) \
	-Clinker-plugin-lto $(shallow) $(crate_flags) \
	--out-dir=$(@D) --emit=link=$@,dep-info=$(depfile) $<; $(tidy_depfile)

# library NAME,SOURCE,CRATES THAT IT USES,FLAGS
define library
targets += lib$(1).rlib
$(call rlibs,$(1)): private crate_flags := $(call uses,$(3)) $(4)
$(call rlibs,$(1)): $(src)/rust/$(2) $(call rlibs,$(3)) FORCE
	$$(call if_changed_dep,rlib)
endef

no_std := -Zcrate-attr=no_std
$(eval $(call library,compiler_builtins,standin/builtins.rs,core))
$(eval $(call library,kernel,standin/lib.rs,compiler_builtins))
$(eval $(call library,intime_uapi,uapi/lib.rs,compiler_builtins))
$(eval $(call library,intime_sched,sched/lib.rs,intime_uapi))
$(eval $(call library,intime_qdisc,qdisc/lib.rs,kernel intime_sched intime_uapi,$(no_std)))
$(call rlibs,intime_qdisc): $(generated)

# Unless it is also to link, rustc may leave the other crates out of the object. Without line
# numbers it warns that its remarks on frames have none.
quiet_cmd_module = RUSTC   $@
      cmd_module = $(compile) --edition=2021 --crate-type=staticlib -Clto=fat $(no_std) \
	-Cdebuginfo=line-directives-only $(shallow) \
	$(call uses,kernel intime_qdisc intime_sched intime_uapi) $(RUSTFLAGS_$*.o) \
	--out-dir=$(@D) --emit=obj=$@,link=$(@:.o=.lto),dep-info=$(depfile) $<; \
	rm $(@:.o=.lto); $(tidy_depfile) $(cmd_objtool)

$(roots:%=$(obj)/%.o): $(obj)/%.o: $(src)/%.rs $(call rlibs,intime_qdisc) FORCE
	$(call if_changed_dep,module)
