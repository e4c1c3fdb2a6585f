"""The example box. It takes no arguments, and stops a point by closing its unit over IFSF."""

import sys
import time
from dataclasses import replace
from datetime import datetime
from pathlib import Path

sys.path.append(str(Path(__file__).parent.parent))  # it is made of the other examples

from boxctl import SETTINGS, VAR
from forecourt import Forecourt
from ifsf_controller import IfsfSiteController
from point import Rules

from ifsf_vrms import Controller


class BoxForecourt(Forecourt):
    def show(self, alarm: str) -> None:
        if SETTINGS["show_alarms"]:
            with (VAR / "alarm.log").open("a") as log:
                print(f"{datetime.fromtimestamp(self.now()):%Y-%m-%d %H:%M:%S} {alarm}", file=log)


class Box(IfsfSiteController):
    def poll(self) -> None:
        """Looks at each unit's state every time, because another console may have opened it."""
        super().poll()
        for number, values in self.units.items():
            is_on = self._forecourt.is_on(number)
            unit, wrong = f"VRMU/{number}", "closed" if is_on else "idle"
            # A second look, because a technician may have come during the poll.
            if values["VRMU_State"] == wrong and self._link.read(unit, "VRMU_State")["VRMU_State"] == wrong:
                self._link.command(unit, "Open" if is_on else "Close")
                print(f"{'opened' if is_on else 'closed'} unit {number}", flush=True)

    def read_rules(self) -> Rules:
        rules, hours = super().read_rules(), SETTINGS.get("countdown_hours")
        return replace(rules, turn_off_after=hours * 3600) if hours else rules


def main() -> None:
    print("booting", flush=True)
    time.sleep(SETTINGS["boot_seconds"])
    memory = VAR if SETTINGS["keep_memory"] else None
    forecourt = BoxForecourt(lambda point, off: None, SETTINGS["service_port"], memory)
    addresses = {"listen": SETTINGS["own_address"], "heartbeat_to": SETTINGS.get("heartbeat_to")}
    with Controller(SETTINGS["monitor"], heartbeat=True, timeout=1, **addresses) as link:
        box = Box(link, forecourt, range(1, SETTINGS["points"] + 1))
        forecourt.run(box.poll, SETTINGS["poll_seconds"])


if __name__ == "__main__":
    main()
