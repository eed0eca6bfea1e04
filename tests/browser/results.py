# SPDX-License-Identifier: GPL-2.0
"""Reads the JSON lines that `run` prints."""

import fileinput
import json
import statistics
import sys

# Two thirds of the time between pictures. An encoder that needs more was short of processor time.
SLOWEST_ENCODE_MS = 20


def is_spoilt(run):
    """Whether this machine held a call back, rather than the line."""
    return any(
        call.get("cpu_limited") or call.get("encode_ms", 0) > SLOWEST_ENCODE_MS
        for call in run["calls"]
    )


def read(paths):
    """The runs in these files, or on standard input, by scene and qdisc."""
    groups = {}
    try:
        with fileinput.input(paths) as lines:
            for text in filter(str.strip, lines):
                try:
                    run = json.loads(text)
                    groups.setdefault((run["scene"], run["qdisc"]), []).append(run)
                except (ValueError, KeyError, TypeError):
                    sys.exit(f"{lines.filename()}: line {lines.filelineno()} is not a run")
    except OSError as error:
        sys.exit(f"{error.filename}: {error.strerror}")
    return groups or sys.exit("there are no runs")


def picture_kbit(run):
    """What the encoder was given, as a mean of the calls. One that carried nothing has 0."""
    rates = (call.get("target_kbit_min_median_max", [0, 0, 0])[1] for call in run["calls"])
    return statistics.mean(rates)


def worst(values):
    return max((value for value in values if value is not None), default=None)


def loss_pct(run):
    return worst(call.get("video_loss_pct") for call in run["calls"])


def tail_ms(run, key):
    """The worst call's 99th percentile."""
    return worst(call[key][1] for call in run["calls"] if call.get(key))


def age_ms(run):
    return tail_ms(run, "picture_age_ms_p50_p99")


def median(runs, figure, decimals=0):
    """A figure's median as text, or a dash if no run has it."""
    values = [value for value in map(figure, runs) if value is not None]
    return f"{statistics.median(values):.{decimals}f}" if values else "-"
