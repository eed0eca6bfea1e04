# SPDX-License-Identifier: GPL-2.0
"""A libtorrent peer that speaks only uTP, and looks for no other peer than the one it is given."""

import argparse
import time

import libtorrent

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("torrent")
parser.add_argument("folder")
parser.add_argument("listen", metavar="ADDRESS:PORT")
parser.add_argument("--peer", metavar="ADDRESS:PORT")
parser.add_argument("--limit", type=int, default=0, help="bytes a second to send at most")
args = parser.parse_args()

unwanted = ["dht", "lsd", "upnp", "natpmp", "incoming_tcp", "outgoing_tcp"]
session = libtorrent.session(
    {"listen_interfaces": args.listen} | {f"enable_{name}": False for name in unwanted}
)
torrent = session.add_torrent(
    {"ti": libtorrent.torrent_info(args.torrent), "save_path": args.folder, "flags": 0}
)
torrent.set_upload_limit(args.limit)
while True:
    if args.peer and not torrent.status().num_peers:
        address, port = args.peer.split(":")
        torrent.connect_peer((address, int(port)))
    time.sleep(0.5)
