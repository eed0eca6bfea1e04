# SPDX-License-Identifier: GPL-2.0
"""An HTTP/3 client on aioquic, which uploads files or plays DASH segments on one connection."""

import argparse
import asyncio
import ssl
from pathlib import Path

from aioquic.asyncio import QuicConnectionProtocol, connect
from aioquic.h3.connection import H3_ALPN, H3Connection
from aioquic.quic.configuration import QuicConfiguration

BUFFERED_SEGMENTS = 3


class Client(QuicConnectionProtocol):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.http = H3Connection(self._quic)
        self.answered = {}

    def quic_event_received(self, event):
        for part in self.http.handle_event(event):
            if part.stream_ended:
                self.answered.pop(part.stream_id).set()

    async def request(self, path, body=b""):
        stream = self._quic.get_next_available_stream_id()
        fields = {
            b":method": b"PUT" if body else b"GET",
            b":scheme": b"https",
            b":authority": b"far",
            b":path": f"/{path}".encode(),
        }
        self.http.send_headers(stream, list(fields.items()), end_stream=not body)
        if body:
            self.http.send_data(stream, body, end_stream=True)
        answered = self.answered[stream] = asyncio.Event()
        self.transmit()
        await answered.wait()


async def upload(client, path):
    for file in sorted(path.iterdir()) if path.is_dir() else [path]:
        await client.request("site/0", file.read_bytes())


async def play(client, folder):
    """Fetches the picture and the sound of each second, a few seconds ahead."""
    clock = asyncio.get_running_loop().time
    began = clock()
    tracks = [sorted(folder.glob(f"chunk-stream{track}-*")) for track in (0, 1)]
    for second, segments in enumerate(zip(*tracks, strict=False)):
        await asyncio.sleep(began + second - BUFFERED_SEGMENTS - clock())
        await asyncio.gather(*map(client.request, segments))


async def main():
    actions = {"upload": upload, "play": play}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("address")
    parser.add_argument("port", type=int)
    parser.add_argument("action", choices=actions)
    parser.add_argument("path", type=Path, help="here and on the server")
    args = parser.parse_args()
    settings = QuicConfiguration(alpn_protocols=H3_ALPN, verify_mode=ssl.CERT_NONE)
    async with connect(
        args.address, args.port, configuration=settings, create_protocol=Client
    ) as client:
        await actions[args.action](client, args.path)


asyncio.run(main())
