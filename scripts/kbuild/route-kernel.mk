# SPDX-License-Identifier: GPL-2.0
# Rust-for-Linux: Kbuild's own rule compiles each crate, against the kernel's `core` and `kernel`.

libraries := rust/qdisc/lib rust/sched/lib rust/uapi/lib
framework += $(addsuffix .o,$(libraries))

# Each rust/NAME/lib.rs is the crate intime_NAME. Beside its object it leaves
# the metadata that the crates above it are compiled against.
uses = -L $(obj)/rust $(foreach name,$(1),--extern intime_$(name)=$(obj)/rust/libintime_$(name).rmeta)
crate = --crate-name intime_$(1) --emit=metadata=$(obj)/rust/libintime_$(1).rmeta $(call uses,$(2))
clean-files += rust/*.rmeta

# Kbuild adds `no_std`, which the crates shared with Cargo already have.
has_no_std := -Aunused_attributes -Aclippy::duplicated_attributes
RUSTFLAGS_rust/uapi/lib.o := $(call crate,uapi) $(has_no_std)
RUSTFLAGS_rust/sched/lib.o := $(call crate,sched,uapi) $(has_no_std)
RUSTFLAGS_rust/qdisc/lib.o := $(call crate,qdisc,sched uapi)
$(foreach name,$(roots),$(eval RUSTFLAGS_$(name).o := $(call uses,qdisc sched uapi) $(inlining)))

$(obj)/rust/sched/lib.o: $(obj)/rust/uapi/lib.o
$(obj)/rust/qdisc/lib.o: $(obj)/rust/sched/lib.o $(generated)
$(roots:%=$(obj)/%.o): $(obj)/rust/qdisc/lib.o
