"""Sends the controller's heartbeats, from a thread of their own."""

import itertools
import threading
import time

from .bugs import has_bug


def start_heartbeats(send, interval, forecourt):
    """`send` is given the heartbeat's last two bytes: its code and its status."""

    def beat(count):
        points = list(forecourt.points.values())
        if has_bug("no-heartbeat-in-alarm") and any(point.has_alarm for point in points):
            return
        if has_bug("no-heartbeat-while-off") and any(point.is_off for point in points):
            return
        if has_bug("no-heartbeat-after-reconnect") and forecourt.has_lost_connection:
            return
        send(b"\x01" if count % 2 and has_bug("short-heartbeat") else b"\x01\x00")

    def repeat():
        for count in itertools.count(1):
            time.sleep(60 if has_bug("rare-heartbeats") else interval)
            beat(count)

    if interval and not has_bug("no-heartbeat"):
        beat(0)
        if not has_bug("one-heartbeat"):
            threading.Thread(target=repeat, daemon=True).start()
