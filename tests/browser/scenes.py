# SPDX-License-Identifier: GPL-2.0
"""What can be played. `kbit` is the qdisc's bandwidth, and `tcp` the number of transfers."""

import sys

SCENES = {
    "busy": {"kbit": 10000, "tcp": 8},
    "tight": {"kbit": 3000, "tcp": 4},
    "tighter": {"kbit": 1500, "tcp": 4},
    "download": {"kbit": 10000, "tcp": 8, "down": True},
    "download-tight": {"kbit": 3000, "tcp": 8, "down": True},
    "two": {"kbit": 4000, "tcp": 4, "calls": 2},
    "screen": {"kbit": 3000, "tcp": 4, "screen": True},
    "fall": {"kbit": 10000, "tcp": 4, "fall": 6000},
}
TWISTS = {
    "alone": "no TCP",
    "late": "TCP begins one second into the window",
    "neighbour": "TCP is another host's",
    "follow": "intime follow sets the bandwidth",
    "nofec": "VP8 with retransmission only",
    "marked": "the call has the browser's DSCP marks",
    "vpn": "the call is inside WireGuard (UDP 51820), and TCP is not",
    "inside": "both are inside WireGuard",
    "muted": "the voice stops altogether when the window begins",
    "silent": "nobody ever speaks, and Opus sends next to nothing for that (DTX)",
    "h264": "H.264 in place of VP8",
    "vp9": "VP9 in place of VP8",
    "turn": "the call goes over TCP to a TURN server",
}
HELP = "\n".join(
    [
        f"Scenes: {' '.join(SCENES)}",
        "tight@2000 is a scene at 2000 kbit/s. Any of these may follow, as in tight+nofec+late:",
        *(f"  +{twist}: {text}" for twist, text in TWISTS.items()),
    ]
)


def scene_of(name):
    base, *twists = name.split("+")
    base, at, kbit = base.partition("@")
    if base not in SCENES or set(twists) - set(TWISTS) or (at and not kbit.isdecimal()):
        sys.exit(f"'{name}' is not a scene.\n{HELP}")
    scene = {**SCENES[base], **dict.fromkeys(twists, True)}
    if "alone" in twists:
        scene["tcp"] = 0
    if "inside" in twists:
        scene["vpn"] = True
    if kbit:
        scene["kbit"] = int(kbit)
    return scene
