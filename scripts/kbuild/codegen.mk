# SPDX-License-Identifier: GPL-2.0
# How rustc must generate code for this kernel, where the kernel's Makefiles do not say. It reads
# only CONFIG_* and `rustc_version`, so that scripts/build-module can ask before it builds. It sets
#   rust_target  one of rustc's own
#   features-y   LLVM's features to add to that, and `dropped-y` those to take from it
#   codegen-y    rustc's flags
#   refused      the kernel's options that cannot be matched

# `rustc_version` is what --version says, as in "rustc 1.85.0 (4d91de4e4 2025-02-17)".
rustc_since = $(shell test $(word 2,$(subst ., ,$(word 2,$(rustc_version)))) -ge $(1) && echo y)
# Those of the named options that are set. Linux 6.9 put MITIGATION_ before several.
set_among = $(strip $(foreach name,$(1),$(if $(CONFIG_$(name)),CONFIG_$(name))))
mitigation = $(or $(CONFIG_MITIGATION_$(1)),$(CONFIG_$(1)))
separator := ,

codegen-y := -Copt-level=2 -Cpanic=abort -Cdebug-assertions=n -Coverflow-checks=y -Ccodegen-units=1 \
	-Crelocation-model=static -Zplt=yes -Zfunction-sections=n -Zmerge-functions=disabled \
	-Csymbol-mangling-version=v0 -Cforce-unwind-tables=$(if $(CONFIG_ARM_UNWIND),y,n)
codegen-$(CONFIG_FRAME_POINTER) += -Cforce-frame-pointers=y
features-y :=
dropped-y :=

# The kernel checks each indirect call against a hash of the C type, or shuffles the fields of
# structures where bindgen does not see it.
refused := $(call set_among,CFI CFI_CLANG RANDSTRUCT)
# Code that is not instrumented would cause false reports.
refused += $(call set_among,KMSAN KASAN_SW_TAGS)

# The shadow's address differs among kernels, so the kernel's own functions check every access.
codegen-$(CONFIG_KASAN_GENERIC) += $(if $(CONFIG_64BIT),-Zsanitizer=kernel-address \
	-Zsanitizer-recover=kernel-address -Cllvm-args=-asan-instrumentation-with-call-threshold=0 \
	-Cllvm-args=-asan-stack=0 -Cllvm-args=-asan-globals=0)

ifdef CONFIG_X86_64
rust_target := x86_64-unknown-none
codegen-y += -Ccode-model=kernel -Cno-redzone=y -Ztune-cpu=generic
codegen-$(CONFIG_X86_KERNEL_IBT) += -Zcf-protection=branch \
	$(if $(call rustc_since,93),-Cjump-tables=n,-Zno-jump-tables)
codegen-$(call mitigation,RETHUNK) += -Zfunction-return=thunk-extern
codegen-$(CONFIG_CALL_PADDING) += \
	-Zpatchable-function-entry=$(CONFIG_FUNCTION_PADDING_BYTES),$(CONFIG_FUNCTION_PADDING_BYTES)
features-$(call mitigation,RETPOLINE) += \
	+retpoline-external-thunk +retpoline-indirect-branches +retpoline-indirect-calls
features-$(call mitigation,SLS) += +harden-sls-ijmp +harden-sls-ret

else ifdef CONFIG_ARM64
rust_target := aarch64-unknown-none-softfloat
branches := $(if $(CONFIG_ARM64_BTI_KERNEL),bti) $(if $(CONFIG_ARM64_PTR_AUTH_KERNEL),pac-ret)
codegen-y += $(addprefix -Zbranch-protection=,$(subst bti pac,bti$(separator)pac,$(strip $(branches))))
codegen-$(CONFIG_SHADOW_CALL_STACK) += -Zfixed-x18 -Zsanitizer=shadow-call-stack
# With the first, the kernel rewrites each function as it loads it, guided by unwind tables.
refused += $(call set_among,UNWIND_PATCH_PAC_INTO_SCS CPU_BIG_ENDIAN)

else ifeq ($(CONFIG_ARM)$(CONFIG_CPU_32v7),yy)
# Unlike the bare target, this one calls memcpy() and its kin by the names that the kernel exports.
rust_target := armv7-unknown-linux-gnueabi
features-y += +strict-align
refused += $(call set_among,CPU_32v6 THUMB2_KERNEL CPU_BIG_ENDIAN)

else ifeq ($(CONFIG_MIPS)$(CONFIG_32BIT),yy)
rust_target := mips$(if $(CONFIG_CPU_LITTLE_ENDIAN),el)-unknown-linux-musl
codegen-y += -Ctarget-cpu=mips32$(if $(CONFIG_CPU_MIPSR2)$(CONFIG_CPU_MIPSR5),r2)
# The target has it as a feature too, which would outweigh the processor.
dropped-$(if $(CONFIG_CPU_MIPSR2)$(CONFIG_CPU_MIPSR5),,y) += +mips32r2
features-y += +noabicalls +long-calls
refused += $(call set_among,CPU_MIPSR6 CPU_MICROMIPS CPU_R3000)

else
refused += this processor: it is none of x86-64, arm64, ARMv7 and 32-bit MIPS
endif

refused := $(strip $(refused))
