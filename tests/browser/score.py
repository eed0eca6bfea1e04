# SPDX-License-Identifier: GPL-2.0
"""Turns getStats samples and two packet captures into figures for one window of time."""

import struct

# From 1900 to 1970.
NTP_TO_UNIX_MS = 2208988800000
# A link type of pcap, and a protocol's number on that link.
ETHERNET, IPV4 = 1, b"\x08\x00"


def quantiles(values, *parts):
    values = sorted(values)
    return (
        [round(values[min(int(len(values) * part), len(values) - 1)]) for part in parts]
        if values
        else None
    )


def packets(path):
    """The time, length, protocol, source and transport header of each IPv4 packet in a pcap."""
    data, at = path.read_bytes(), 24
    # A tunnel's packets have no link header.
    link = b"" if struct.unpack_from("<I", data, 20) == (ETHERNET,) else bytes(12) + IPV4
    while at + 16 <= len(data):
        seconds, micros, kept, length = struct.unpack_from("<IIII", data, at)
        frame, at = link + data[at + 16 : at + 16 + kept], at + 16 + kept
        if frame[12:14] == IPV4 and len(frame) >= 42:
            yield seconds + micros / 1e6, length, frame[23], frame[26:30], frame[34:]


def rtp(captured):
    """The time and length of each RTP packet, by source and sequence number."""
    return {
        (int.from_bytes(udp[16:20], "big"), udp[10:12]): (time, length)
        for time, length, protocol, _, udp in captured
        if protocol == 17 and len(udp) >= 20 and udp[8] >> 6 == 2 and not 192 <= udp[9] <= 223
    }


def tcp_kbit(captured, start, end):
    return round(
        sum(
            length
            for time, length, protocol, _, tcp in captured
            if protocol == 6 and start <= time < end and 5201 in struct.unpack_from("!HH", tcp)
        )
        * 8
        / 1000
        / (end - start)
    )


def path(sent, arrived, sources, start, end):
    """Loss, and one-way delay from tap to tap, which includes netem's 15 ms."""
    ours = [key for key, (time, _) in sent.items() if key[0] in sources and start <= time < end]
    delays = [1000 * (arrived[key][0] - sent[key][0]) for key in ours if key in arrived]
    return (
        (round(100 - 100 * len(delays) / len(ours), 2), quantiles(delays, 0.5, 0.99))
        if ours
        else (None, None)
    )


def call(sender, receiver, ages, sent, arrived, began, start, end):
    def window(samples):
        return [
            s
            for s in samples
            if start - 0.5 <= s["time"] <= end + 0.5 and "video" in s and "audio" in s
        ]

    def gain(samples, kind, name):
        return samples[-1][kind].get(name, 0) - samples[0][kind].get(name, 0)

    def mean(samples, kind, total, count, scale=1000):
        return round(scale * gain(samples, kind, total) / max(gain(samples, kind, count), 1), 1)

    tx, rx = window(sender), window(receiver)
    if len(tx) < 2 or len(rx) < 2:
        return {"error": "the call carried no media"}
    seconds, last = rx[-1]["time"] - rx[0]["time"], tx[-1]["video"]
    targets = [
        (s["time"] - began, s["video"].get("targetBitrate", 0) / 1000)
        for s in sender
        if "video" in s
    ]
    steady = [s["video"].get("targetBitrate", 0) / 1000 for s in tx]
    video_loss, video_delay = path(sent, arrived, {last["ssrc"], last.get("rtxSsrc")}, start, end)
    voice_loss, voice_delay = path(sent, arrived, {tx[-1]["audio"]["ssrc"]}, start, end)
    whole = rx[-1]["video"]
    return {
        # This includes FEC. What the encoder gets for the picture is the target.
        "video_kbit": round(
            (gain(rx, "video", "bytesReceived") - gain(rx, "video", "retransmittedBytesReceived"))
            * 8
            / 1000
            / seconds
        ),
        "estimate_kbit_min_median_max": quantiles(
            [s["pair"].get("availableOutgoingBitrate", 0) / 1000 for s in tx], 0, 0.5, 1
        ),
        "target_kbit_min_median_max": quantiles(steady, 0, 0.5, 1),
        "ramp_s": next(
            (
                round(time, 1)
                for time, target in targets
                if target >= 0.9 * quantiles(steady, 0.5)[0]
            ),
            None,
        ),
        "fps": round(gain(rx, "video", "framesDecoded") / seconds, 1),
        "height": quantiles([s["video"].get("frameHeight", 0) for s in rx], 0.5)[0],
        "freezes": gain(rx, "video", "freezeCount"),
        "frozen_s": round(gain(rx, "video", "totalFreezesDuration"), 2),
        "picture_age_ms_p50_p99": quantiles(
            [age for time, age in ages if start <= time < end], 0.5, 0.99
        ),
        "video_buffer_ms": mean(rx, "video", "jitterBufferDelay", "jitterBufferEmittedCount"),
        "rtt_ms": mean(tx, "pair", "totalRoundTripTime", "responsesReceived"),
        "nack": gain(rx, "video", "nackCount"),
        "pli": gain(rx, "video", "pliCount"),
        "keys": gain(tx, "video", "keyFramesEncoded"),
        "resent_kbit": round(gain(tx, "video", "retransmittedBytesSent") * 8 / 1000 / seconds),
        "video_loss_pct": video_loss,
        "video_path_ms_p50_p99": video_delay,
        "voice_loss_pct": voice_loss,
        "voice_path_ms_p50_p99": voice_delay,
        "concealed_pct": mean(rx, "audio", "concealedSamples", "totalSamplesReceived", 100),
        "voice_jitter_ms": quantiles([1000 * s["audio"]["jitter"] for s in rx], 0.5)[0],
        "voice_buffer_ms": mean(rx, "audio", "jitterBufferDelay", "jitterBufferEmittedCount"),
        "encode_ms": mean(tx, "video", "totalEncodeTime", "framesEncoded"),
        "cpu_limited": any(s["video"].get("qualityLimitationReason") == "cpu" for s in tx),
        "since_start": {
            name: whole.get(name)
            for name in ("freezeCount", "totalFreezesDuration", "nackCount", "pliCount")
        },
        "targets_kbit": [round(target) for _, target in targets],
    }


def ages(samples, origin):
    """Chromium gives a picture's capture time in the page's own clock, or else in NTP's."""

    def unix_ms(captured):
        if captured > 3e12:
            return captured - NTP_TO_UNIX_MS
        return captured if captured > 1e12 else captured + origin

    return [(time, 1000 * time - unix_ms(captured)) for time, captured in samples]
