# SPDX-License-Identifier: GPL-2.0
"""The guest, as the router between the hosts and as the provider's line."""

import contextlib
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import hosts
from hosts import ADDRESS, CHECKOUT, LAN, WORK

# Where the guest offers its shell, on the lan host.
SHELL_PORT = 7000
# The line's rate in the direction that is not under test.
WIDE_KBIT = 50000


def line(device, kbit):
    """The provider's side: 15 ms each way, and a buffer of about 300 ms."""
    netem = f"netem delay 15ms rate {kbit}kbit limit {max(kbit // 40, 60)}"
    return f"tc -n isp qdisc replace dev {device} root {netem}"


def by_hand(device, kbit, part, voice_first=""):
    """`by-hand PART [voice-first]`: UDP and TURN go first, up to PART percent of the line, from one
    plain queue of 300 ms."""
    add, call = f"tc class add dev {device} parent", kbit * int(part) // 100
    match = f"tc filter add dev {device} parent 1: prio 1 protocol ip u32 match ip"
    udp = f"{match} protocol 17 0xff"
    burst = "burst 6000 cburst 6000"
    return [
        f"tc qdisc add dev {device} root handle 1: htb default 3",
        f"{add} 1: classid 1:9 htb rate {kbit}kbit {burst}",
        f"{add} 1:9 classid 1:1 htb rate 200kbit prio 0 quantum 1514",
        f"{add} 1:9 classid 1:2 htb rate {call}kbit prio 1 {burst} quantum 1514",
        f"{add} 1:9 classid 1:3 htb rate 10kbit ceil {kbit}kbit prio 2 {burst} quantum 1514",
        f"tc qdisc add dev {device} parent 1:2 bfifo limit {call * 300 // 8}",
        f"tc qdisc add dev {device} parent 1:3 fq_codel",
        # Opus, by its payload type.
        *([f"{udp} match u8 111 0x7f at 29 flowid 1:1"] if voice_first else []),
        f"{udp} flowid 1:2",
        *(f"{match} {port} 3478 0xffff flowid 1:2" for port in ("sport", "dport")),
    ]


class Router:
    def __init__(self, stack):
        """Makes the hosts and boots the guest. All end with the stack."""
        taps = hosts.make(stack)
        with hosts.inside(LAN):
            listener = socket.create_server((ADDRESS[LAN], SHELL_PORT))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=WORK)))
        boot = ["bash", "tests/browser/guest", "boot", folder.relative_to(CHECKOUT)]
        guest = subprocess.Popen(
            ["scripts/buildroot", *boot, *map(str, taps)],
            cwd=CHECKOUT,
            pass_fds=taps,
            stdin=subprocess.DEVNULL,
            stdout=sys.stderr,
            start_new_session=True,
            preexec_fn=hosts.hurry,
        )
        listener.settimeout(1)
        self.shell = None
        while not self.shell:
            with contextlib.suppress(TimeoutError):
                self.shell = listener.accept()[0]
            if guest.poll() is not None:
                sys.exit("the guest did not start")
        stack.callback(guest.wait)
        stack.callback(self.shell.shutdown, socket.SHUT_WR)
        self.replies = self.shell.makefile()

    def run(self, *commands):
        """Runs shell commands in the guest, and returns what they print."""
        code = "; ".join(commands)
        self.shell.sendall(f"(set -e; {code}) </dev/null; echo; echo END $?\n".encode())
        lines = []
        while True:
            reply = self.replies.readline() or sys.exit("the guest has ended")
            if reply.startswith("END "):
                break
            lines.append(reply)
        if reply != "END 0\n":
            raise RuntimeError(f"{code}: {''.join(lines)}")
        return "".join(lines).strip()

    def shape(self, qdisc, kbit, down):
        """Sets up the line and the qdisc, and returns the qdisc's device. The line is 5% faster
        than the qdisc, or 8% for downloads, as the guide asks."""
        device = "ifb-wan" if down else "wan"
        name, *words = qdisc.split()
        root = [f"tc qdisc add dev {device} root {qdisc}"]
        redirect = [
            "tc qdisc add dev wan ingress",
            "tc filter add dev wan ingress matchall action mirred egress redirect dev ifb-wan",
        ]
        self.run(
            "for old in 'wan root' 'wan ingress' 'ifb-wan root'",
            "do tc qdisc del dev $old 2>/dev/null || true; done",
            line("eth1", WIDE_KBIT if down else kbit * 105 // 100),
            line("modem", kbit * 108 // 100 if down else WIDE_KBIT),
            *(by_hand(device, kbit, *words) if name == "by-hand" else root),
            *(redirect if down else []),
        )
        return device

    def follow(self, stack, down):
        """Runs `intime follow`, with nothing remembered, until the stack ends."""
        command = f"intime follow wan {'--download ifb-wan' if down else ''}"
        pid = self.run("rm -rf /var/lib/intime", f"{command} >/dev/null 2>&1 & echo $!")
        stack.callback(self.run, f"kill {pid}", "sleep 1")
