# SPDX-License-Identifier: GPL-2.0
"""A headless Chromium that shows call.html, and is driven through its DevTools pipe."""

import json
import subprocess
import sys
import tempfile
import time

from hosts import HERE, WORK, start

CAMERA, VOICE = WORK / "camera.y4m", WORK / "voice.wav"
# Debian's /usr/bin/chromium is a script, which adds flags of its own.
CHROMIUM = "/usr/lib/chromium/chromium"
FLAGS = [
    "--headless",
    # Only root can make the namespaces, and Chromium refuses root its sandbox.
    "--no-sandbox",
    "--disable-gpu",
    "--no-first-run",
    "--remote-debugging-pipe",
    # It sends nothing but the call.
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-extensions",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 198.51.100.*, EXCLUDE 192.0.2.*",
    "--disable-features="
    "WebRtcHideLocalIpsWithMdns,MediaRouter,OptimizationHints,NetworkTimeServiceQuerying",
    # It runs at full speed with no user, screen or devices.
    "--disable-background-timer-throttling",
    "--disable-renderer-backgrounding",
    "--disable-audio-output",
    "--autoplay-policy=no-user-gesture-required",
    "--use-fake-ui-for-media-stream",
    "--use-fake-device-for-media-stream",
    f"--use-file-for-fake-video-capture={CAMERA}",
    f"--use-file-for-fake-audio-capture={VOICE}",
]
# A textured picture that pans in a loop of ten seconds, with a camera's noise.
PICTURE = (
    "mandelbrot=s=960x540:start_scale=0.05,trim=end_frame=1,format=yuv420p,"
    "noise=alls=50,gblur=sigma=1.2,loop=299:1,setpts=N/30/TB,"
    "crop=640:360:160+150*sin(2*PI*n/300):90+80*sin(4*PI*n/300),noise=c0s=7:c0f=t"
)
SPEECH = (
    "flite=text='Can you hear me now because the picture keeps freezing on my side"
    " whenever the backup runs'"
)


def make_media():
    """Makes what the camera sees and the microphone hears, unless that has been done."""
    for path, source, *rate in ((CAMERA, PICTURE, "-r", "30"), (VOICE, SPEECH, "-ar", "48000")):
        if not path.exists():
            partial = path.with_stem("partial")
            ffmpeg = ["ffmpeg", "-nostdin", "-v", "error", "-y", "-f", "lavfi", "-i", source]
            subprocess.run([*ffmpeg, *rate, partial], check=True, stdout=sys.stderr)
            partial.rename(path)


class Browser:
    def __init__(self, stack, namespace):
        home = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        # The pipe is descriptors 3 and 4.
        shell = ["env", f"HOME={home}", "sh", "-c", 'exec "$@" 3<&0 4>&1 <&- >&2', "sh"]
        chromium = [CHROMIUM, *FLAGS, f"--user-data-dir={home}", (HERE / "call.html").as_uri()]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        self.process = start(stack, namespace, *shell, *chromium, **pipes)
        self.pending, self.count, self.session = b"", 0, {}

    def ask(self, method, **params):
        self.count += 1
        request = {"id": self.count, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        while True:
            while b"\0" not in self.pending:
                self.pending += self.process.stdout.read(1 << 20) or sys.exit("Chromium has ended")
            reply, self.pending = self.pending.split(b"\0", 1)
            if (reply := json.loads(reply)).get("id") == self.count:
                return reply.get("result", {})

    def pages(self):
        targets = self.ask("Target.getTargets")["targetInfos"]
        return [target["targetId"] for target in targets if target["url"].endswith("call.html")]

    def is_loaded(self):
        reply = self.ask("Runtime.evaluate", expression="typeof collected")
        return reply.get("result", {}).get("value") == "function"

    def wait_for_page(self):
        while not (pages := self.pages()):
            time.sleep(0.1)
        self.session = self.ask("Target.attachToTarget", targetId=pages[0], flatten=True)
        while not self.is_loaded():
            time.sleep(0.1)

    def call(self, function, *arguments):
        """Calls one of the page's functions, and waits for its result."""
        code = f"{function}(...{json.dumps(arguments)})"
        reply = self.ask("Runtime.evaluate", expression=code, awaitPromise=True, returnByValue=True)
        if "exceptionDetails" in reply:
            raise RuntimeError(reply["result"].get("description"))
        return reply["result"].get("value")
