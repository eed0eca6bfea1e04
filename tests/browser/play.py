# SPDX-License-Identifier: GPL-2.0
"""One run: a scene's calls and transfers, through one qdisc."""

import contextlib
import json
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import hosts
import score
from browser import Browser
from hosts import ADDRESS, FAR, HERE, INSIDE, LAN, NEIGHBOUR, TUNNEL, start
from router import line
from scenes import scene_of

WARM_UP, WINDOW = int(os.environ.get("WARM_UP") or 15), int(os.environ.get("WINDOW") or 30)
# The program that a twist needs, and its packages. They are not installed unasked, since coturn's
# starts a server.
NEEDS = {"vpn": ("wireguard-go", "wireguard-go wireguard-tools"), "turn": ("turnserver", "coturn")}


def cpu():
    """This machine's ticks: user, nice, system, idle, iowait, irq, softirq and steal."""
    return [int(ticks) for ticks in Path("/proc/stat").read_text().split()[1:9]]


def capture(stack, side, way, folder, vpn):
    """Captures on a host's link, and inside its tunnel if it has one."""
    devices = {"link": "eth0", **({"tunnel": TUNNEL[side]} if vpn else {})}
    options = f"-Z root -Q {way} -s 66 -B 8192 -ni".split()
    return [
        start(stack, side, "tcpdump", *options, device, "-w", folder / f"{way}-{name}.pcap")
        for name, device in devices.items()
    ]


def captured(folder, way):
    return [packet for path in folder.glob(f"{way}-*.pcap") for packet in score.packets(path)]


def load(stack, scene):
    """Starts the transfers. The lan end always connects, through the NAT."""
    role = "sink" if scene.get("down") else "send"
    ends = INSIDE if scene.get("inside") else ADDRESS
    addresses = NEIGHBOUR if scene.get("neighbour") else ends[LAN], ends[FAR]
    start(stack, LAN, "python3", HERE / "bulk", role, "connect", str(scene["tcp"]), *addresses)


def play(router, name, qdisc):
    scene = scene_of(name)
    for twist, (program, packages) in NEEDS.items():
        if scene.get(twist) and not shutil.which(program, path=hosts.PATH):
            sys.exit(f"+{twist} needs: apt install {packages}")
    down, qdisc = scene.get("down"), qdisc.replace("RATE", f"{scene['kbit']}kbit")
    source, sink = (FAR, LAN) if down else (LAN, FAR)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        sender, receiver = Browser(stack, source), Browser(stack, sink)
        device = router.shape(qdisc, scene["kbit"], down)
        if scene.get("follow"):
            router.follow(stack, down)
        if scene.get("vpn"):
            hosts.tunnel(stack, folder)
        if scene.get("turn"):
            hosts.relay(stack, folder)
        sender.wait_for_page()
        receiver.wait_for_page()
        captures = capture(stack, source, "out", folder, scene.get("vpn"))
        captures += capture(stack, sink, "in", folder, scene.get("vpn"))
        start(stack, FAR, "python3", HERE / "bulk", "send" if down else "sink", "listen")
        offers = [sender.call("offer", scene) for _ in range(scene.get("calls", 1))]
        answers = [receiver.call("answer", offer, scene) for offer in offers]
        if not scene.get("late"):
            load(stack, scene)
        time.sleep(3 if scene["tcp"] else 1)

        began = time.time()
        for index, answer in enumerate(answers):
            sender.call("accept", index, answer)
        time.sleep(WARM_UP)
        first, before = time.time(), cpu()
        time.sleep(1)
        if scene.get("late"):
            load(stack, scene)
        if scene.get("muted"):
            sender.call("mute")
        if scene.get("fall"):
            router.run(line("eth1", scene["fall"]))
        time.sleep(first + WINDOW - time.time())
        last, after = time.time(), cpu()

        # The pages take their statistics once a second.
        time.sleep(1.2)
        tx, rx = sender.call("collected"), receiver.call("collected")
        for process in captures:
            process.terminate()
            process.wait()
        top = ["intime top --once"] if "adq" in qdisc else []
        shown = router.run(f"tc -s qdisc show dev {device} root", *top)
        sent, arrived = captured(folder, "out"), captured(folder, "in")
        if keep := os.environ.get("KEEP"):
            kept = shutil.copytree(folder, f"{keep}/{int(began)}-{name}")
            stats = {"tx": tx, "rx": rx, "began": began, "first": first, "last": last}
            Path(kept, "stats.json").write_text(json.dumps(stats))

    spent = [b - a for a, b in zip(before, after, strict=True)]
    media = score.rtp(sent), score.rtp(arrived)
    ages = [score.ages(samples, rx["origin"]) for samples in rx["ages"]]
    return {
        "scene": name,
        "qdisc": qdisc,
        "began": int(began),
        "tcp_kbit": score.tcp_kbit(arrived, first, last),
        "calls": [
            score.call(tx["samples"][n], rx["samples"][n], ages[n], *media, began, first, last)
            for n in range(len(offers))
        ],
        "host_spare_pct": round(100 * (spent[1] + spent[3]) / sum(spent)),
        "host_stolen_pct": round(100 * spent[7] / sum(spent)),
        "router": shown,
    }
