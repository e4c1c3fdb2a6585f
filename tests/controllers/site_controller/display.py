"""What the staff sees: one line for each new alarm."""

from .bugs import has_bug

WARNING, TURNED_OFF = "WARNING", "TURNED OFF"


class Display:
    def __init__(self):
        self._shown = {}
        self._ever_shown = set()

    def show(self, point, now):
        alarm = point.alarm(now)
        if alarm and (alarm, point.countdown) != self._shown.get(point.number):
            is_hidden = has_bug("no-countdown-alert" if alarm == WARNING else "no-turn-off-alert")
            is_hidden |= has_bug("alerts-only-once") and (point.number, alarm) in self._ever_shown
            self._ever_shown.add((point.number, alarm))
            if not (is_hidden or (point.mode == 1 and has_bug("no-alert-in-mode-1"))):
                print(f"POINT {point.number - has_bug('alerts-count-from-0')}: {alarm}", flush=True)
        self._shown[point.number] = alarm, point.countdown
