# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# Booting the guest, from inside the build root. Source common.sh first.
#
# The guest's root is a directory of ours, shared read-only under a tmpfs. It
# has no network device. What it is to do, and what came of it, pass through
# files in a directory under build/.

# A caller may set these: the guest's processor; a directory within the root that has its
# programs, if the root's own are for another; and the root that modprobe's index is in.
arch=amd64 userland='' index=''
# And these: more features for an amd64 processor, each as ",+NAME"; and more for the kernel's command line.
cpu_features='' kernel_options=''

# What the kernel prints when something is wrong with it.
readonly KERNEL_FAULTS='WARNING:|BUG:|Oops|Call Trace:|Kernel panic|rust_kernel: panicked'\
'|: (adq|ticket|drrpp|rio) qdisc .* is non-work-conserving|waiting for .* to become free'

# make_initramfs ROOT RELEASE FILE: busybox, and the modules that mounting the root takes.
make_initramfs() {
	local stage=$3.d module count=10
	mkdir -p "$stage"/{bin,modules}
	cp "$userland/usr/bin/busybox" "$stage/bin/"
	cp "$checkout/scripts/guest/initramfs" "$stage/init"
	if [ -d "$1/lib/modules/$2/kernel" ]; then
		while read -r module; do
			count=$((count + 1))
			xz -dcf "$module" >"$stage/modules/$count.ko"
		done < <(modprobe -d "$1" -S "$2" --show-depends -a virtio_pci 9pnet_virtio 9p overlay |
			awk '$1 == "insmod" && !seen[$2]++ { print $2 }')
	fi
	(cd "$stage" && find . | cpio --quiet -o -H newc) >"$3"
}

# choose_machine: sets `qemu` to the emulator and its board, `console` to its serial port, and
# `quirks` to what else its kernel must be told.
choose_machine() {
	quirks=''
	case $arch in
	amd64) qemu=(qemu-system-x86_64 -m 2G -cpu "qemu64,+rdrand$cpu_features") console=ttyS0 ;;
	# It enforces pointer authentication, with a cipher that is cheap to emulate.
	arm64) qemu=(qemu-system-aarch64 -m 2G -M virt -cpu "max,pauth-impdef=on,sve=off,sme=off") console=ttyAMA0 ;;
	armhf) qemu=(qemu-system-arm -m 1G -M "virt,highmem=off" -cpu cortex-a15) console=ttyAMA0 ;;
	# The kernel times its processor against the real-time clock, which takes the host two minutes.
	# It would misread 9p's answer about a program's capabilities: see scripts/guest/initramfs.
	mipsel)
		qemu=(qemu-system-mipsel -m 256M -M malta -cpu 24Kf -rtc clock=vm) console=ttyS0 quirks=no_file_caps
		;;
	# It has neither release 2's instructions nor a floating-point unit.
	mips) qemu=(qemu-system-mips -m 64M -M malta -cpu 4Kc -rtc clock=vm) console=ttyS0 quirks=no_file_caps ;;
	esac
}

# Prints the console, less one warning. Linux 6.1's QFQ gives it, once, for any child that holds
# packets back, and then goes on as later kernels do.
unexpected() {
	awk '/\[ cut here \]/ { printf "%s", held; held = ""; within = 1 }
		!within { print; next }
		{ held = held $0 "\n" }
		/\[ end trace / {
			if (held !~ /qfq_dequeue: non-workconserving leaf/) printf "%s", held
			held = ""; within = 0
		}
		END { printf "%s", held }' "$1"
}

# boot ROOT IMAGE RELEASE CPUS SET-UP COMMAND...: runs the shell code SET-UP and
# then COMMAND in the guest, and returns COMMAND's status. With CPUS empty there
# is one, and the clock counts its instructions.
boot() {
	local root=$1 image=$2 release=$3 cpus=$4 set_up=$5 run qemu console quirks status=0 relays=() machine
	shift 5
	run=$(mktemp -d "$checkout/build/guest.XXXXXX")
	# shellcheck disable=SC2064
	trap "rm -rf $(printf %q "$run")" EXIT
	make_initramfs "${index:-$root}" "$release" "$run/initramfs"
	cp "$checkout"/scripts/guest/{init,supervisor} "$run/"
	printf '%s\n' "$set_up" >"$run/set-up"
	printf '%s\0' "$@" >"$run/command"
	printf '%s' "$checkout" >"$run/checkout"
	export -p | grep -E '^declare -x (INTIME_[A-Z_]*|SEED|CI|GUEST|TERM|SUITE)=' >"$run/environment"
	touch "$run"/{stdin,stdout,console}

	machine=(-icount "shift=0,sleep=off" -smp 1)
	[ -z "$cpus" ] || machine=(-accel "tcg,thread=multi" -smp "$cpus")
	local share=local,security_model=none,multidevs=remap
	choose_machine
	qemu+=(-nodefaults -nic none -display none -no-reboot "${machine[@]}" -serial "file:${run//,/,,}/console"
		-virtfs "$share,mount_tag=root,readonly=on,path=${root//,/,,}"
		-virtfs "$share,mount_tag=build,path=${checkout//,/,,}/build"
		-kernel "$image" -initrd "$run/initramfs"
		-append "console=$console loglevel=5 panic=-1 oops=panic tsc=reliable no_timer_check \
			nowatchdog cryptomgr.notests $quirks $kernel_options run=${run##*/} userland=$userland")
	[ -z "${INTIME_PLUGIN:-}" ] || qemu+=(-plugin "$INTIME_PLUGIN")
	[ -z "${INTIME_PIDFILE:-}" ] || qemu+=(-pidfile "$INTIME_PIDFILE")

	if [ -t 0 ] && [ -t 1 ]; then
		stty size >"$run/terminal"
		"${qemu[@]}" -device virtio-serial -chardev stdio,id=terminal,signal=off \
			-device virtconsole,chardev=terminal || status=$?
	else
		if [ ! -t 0 ]; then
			cat <&0 >"$run/stdin" 2>/dev/null &
			relays+=($!)
		fi
		"${qemu[@]}" </dev/null &
		local pid=$!
		# shellcheck disable=SC2064
		trap "kill $pid ${relays[*]} 2>/dev/null; exit 143" INT TERM HUP
		if [ ! /dev/stdout -ef /dev/stderr ]; then
			touch "$run/stderr"
			tail -c +1 -s 0.1 -f --pid=$pid "$run/stderr" >&2 &
		fi
		tail -c +1 -s 0.1 -f --pid=$pid "$run/stdout" &
		wait $pid || status=$?
		kill "${relays[@]}" 2>/dev/null || true
		wait
	fi

	cp "$run/console" "$checkout/build/console.log"
	[ "$status" = 0 ] || die "QEMU failed"
	unexpected "$run/console" >"$run/unexpected"
	if grep -m 1 -B 3 -A 80 -E "$KERNEL_FAULTS" "$run/unexpected" >&2; then
		die "the guest's kernel reported a fault (all of it is in build/console.log)"
	fi
	if [ ! -s "$run/status" ]; then
		tail -n 40 "$run/console" >&2
		die "the guest stopped before the command ended"
	fi
	return "$(cat "$run/status")"
}
