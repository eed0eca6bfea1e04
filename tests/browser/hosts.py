# SPDX-License-Identifier: GPL-2.0
"""The two hosts of a call: network namespaces with one tap each, and no way out but the guest."""

import contextlib
import ctypes
import fcntl
import os
import signal
import struct
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
CHECKOUT = HERE.parent.parent
WORK = CHECKOUT / "build/browser"

LAN, FAR = f"call-lan-{os.getpid()}", f"call-far-{os.getpid()}"
ADDRESS = {LAN: "192.0.2.2", FAR: "198.51.100.2"}
# A second host at home, which shares the first one's tap.
NEIGHBOUR = "192.0.2.3"
# The two ends of the tunnel.
INSIDE = {LAN: "203.0.113.1", FAR: "203.0.113.2"}
TUNNEL = {LAN: f"wg1-{os.getpid()}", FAR: f"wg2-{os.getpid()}"}
PATH = "/usr/sbin:/usr/bin"

# From linux/if_tun.h.
TUNSETIFF, IFF_TAP, IFF_NO_PI = 0x400454CA, 0x0002, 0x1000


def sh(command):
    subprocess.run(command, shell=True, check=True, stdout=sys.stderr)


@contextlib.contextmanager
def inside(namespace):
    def enter(file):
        if ctypes.CDLL(None).setns(file.fileno(), 0):
            raise OSError("setns failed")

    with open("/proc/self/ns/net") as home, open(f"/run/netns/{namespace}") as there:
        enter(there)
        try:
            yield
        finally:
            enter(home)


def make(stack):
    """Makes the namespaces, which end with the stack. Returns the descriptors of their taps."""
    taps = []
    for namespace, address in ADDRESS.items():
        sh(f"ip netns add {namespace}")
        stack.callback(sh, f"ip netns del {namespace}")
        with inside(namespace):
            Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
            taps.append(os.open("/dev/net/tun", os.O_RDWR))
            fcntl.ioctl(taps[-1], TUNSETIFF, struct.pack("16sH22x", b"eth0", IFF_TAP | IFF_NO_PI))
            sh(f"ip link set lo up && ip address add {address}/24 dev eth0 && ip link set eth0 up")
    sh(f"ip -n {LAN} route add 198.51.100.0/24 via 192.0.2.1")
    sh(f"ip -n {LAN} address add {NEIGHBOUR}/24 dev eth0")
    return taps


def hurry():
    """Raises a child's priority. Under autogroups, its new session needs that too."""
    os.nice(-15 - os.nice(0))
    with contextlib.suppress(OSError):
        Path("/proc/self/autogroup").write_text("-15")


def start(stack, namespace, *command, **options):
    """Starts a process in a namespace, with no resolver and no proxy. It ends with the stack."""
    hide = 'mount --bind /dev/null /etc/resolv.conf && exec "$@"'
    silent = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    process = subprocess.Popen(
        ["ip", "netns", "exec", namespace, "sh", "-c", hide, "sh", *command],
        env={
            "PATH": PATH,
            "DBUS_SYSTEM_BUS_ADDRESS": "disabled:",
            "DBUS_SESSION_BUS_ADDRESS": "disabled:",
        },
        start_new_session=True,
        preexec_fn=hurry,
        **{**silent, **options},
    )

    def stop():
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    stack.callback(stop)
    return process


def tunnel(stack, folder):
    """WireGuard from host to host."""
    for side in (LAN, FAR):
        sh(f"umask 077; wg genkey | tee {folder}/{side} | wg pubkey >{folder}/{side}.public")
    for side, other in ((LAN, FAR), (FAR, LAN)):
        device = TUNNEL[side]
        endpoint = f"endpoint {ADDRESS[FAR]}:51820" if side == LAN else ""
        stack.callback(Path(f"/run/wireguard/{device}.sock").unlink, missing_ok=True)
        start(stack, side, "wireguard-go", "-f", device)
        time.sleep(0.5)
        with inside(side):
            sh(
                f"wg set {device} listen-port 51820 private-key {folder}/{side}"
                f" peer $(cat {folder}/{other}.public) allowed-ips {INSIDE[other]} {endpoint}"
                f" && ip address add {INSIDE[side]}/24 dev {device} && ip link set {device} up"
            )


def relay(stack, folder):
    """A TURN server on the far host, for TCP alone."""
    options = f"-n -L {ADDRESS[FAR]} -a -u call:call -r test --no-tls --no-dtls --no-cli --no-udp"
    files = ["-l", "stdout", "--pidfile", folder / "pid", "--userdb", folder / "db"]
    start(stack, FAR, "turnserver", *options.split(), *files)
