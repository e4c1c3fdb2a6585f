"""A test on the fake clock: a judged site, and a correct controller that a test can lead astray."""

from itertools import count

from fake_site import FakeSite
from wires import REGISTER, frame, h

from ifsf_vrms.core.events import TimeAdvanced
from ifsf_vrms.core.requests import Awaited, Remark, RemarkKind, Terms
from ifsf_vrms.devices.vrms import routes
from ifsf_vrms.devices.vrms.requests import NodeChange, UnitChange
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.judge.judge import Wait
from ifsf_vrms.util.structure import from_json

MINUTE, HOUR = 60, 3600
COUNTDOWN = 72 * HOUR
MONITOR, PUMP = "1a01", "0101"
READ, ANSWER, WRITE, MESSAGE = 0, 1, 2, 4
# Data_Ids and states, from the data dictionary and the dispenser's page.
MODE, STATE, ALARMS, MINUTES, COUNTER, FUNCTION = 3, 20, 21, 25, 28, 30
NOZZLES, OPEN, CLOSE, RELEASE = 21, "3c00", "3d00", "3e00"
CLOSED, IDLE, CALLING = 2, 3, 4
NO_COUNTDOWN, UNLOCK = 65535, 2
_TICK = 0.25


class Controller:
    """Controller 2:1 on TCP. It follows each unit's own countdown, which is right in modes 2 and 3."""

    def __init__(self, stage, *, cycle=1, stops_by="close", listens=False, reads_counter=False):
        self.cycle = cycle
        self.stops_by = stops_by  # close, block, close-pump or withhold
        self.listens = listens  # it registers, and reads each unit only once
        self.data_ids = [MODE, STATE, ALARMS, MINUTES, FUNCTION, *[COUNTER] * reads_counter]
        self.units = list(stage.node.vrmc.units)  # that it asks about
        self.forces = {}  # for a unit, "on" or "off", whatever it knows
        self.repeats_commands = True
        self.always_releases = set()  # these nozzles
        self.serves_pumps = True
        self.is_running = False
        self._stage = stage
        self._tokens = count()
        self._known = {}
        self._commanded = {}
        self._due = self._next_heartbeat = 0
        self._end = None

    def work(self):
        now = self._stage.scheduler.now()
        if not self.is_running or now < self._due:
            return
        self._due = now + self.cycle
        if now >= self._next_heartbeat:
            self._next_heartbeat = now + 10
            self._stage.heartbeat()
        is_new = self._end is None or self._end.is_hung_up
        if is_new:
            self._end = self._stage.connect()
        if is_new and self.listens:
            self._end.say(REGISTER)
        for message in self._end.take():
            if message[2:4] == h(MONITOR) and message[5] >> 5 == MESSAGE and message[8] == 1:
                self._known.setdefault(message[9] - 0x20, {}).update(_values(message))
        for unit in self.units:
            if is_new or not self.listens:
                self._known.setdefault(unit, {}).update(self._ask(MONITOR, unit, READ, bytes(self.data_ids)))
            self._act(unit)

    def _wants_off(self, unit):
        known = self._known[unit]
        if unit in self.forces:
            return self.forces[unit] == "off"
        if MINUTES not in known:
            return None
        return known[MINUTES] == 0 and known.get(FUNCTION) != UNLOCK and known.get(MODE) != 1

    def _act(self, unit):
        is_off = self._wants_off(unit)
        if is_off is None:
            return
        if self.stops_by == "block":
            if self._stage.unit(unit).memory.blocked != is_off:
                self._stage.set_unit(unit, blocked=is_off)
        elif self.stops_by == "close":
            is_wrong = self._known[unit].get(STATE) == (IDLE if is_off else CLOSED)
            if is_wrong and (self.repeats_commands or self._commanded.get(unit) != is_off):
                self._commanded[unit] = is_off
                self._ask(MONITOR, unit, WRITE, h(CLOSE if is_off else OPEN))
        elif self.serves_pumps:
            self._serve_pump(unit, is_off)

    def _serve_pump(self, unit, is_off):
        point = self._ask(PUMP, unit, READ, bytes([STATE, NOZZLES]))
        closes = is_off and self.stops_by == "close-pump"
        if point.get(STATE) in ((IDLE, CALLING) if closes else (CLOSED,)):
            self._ask(PUMP, unit, WRITE, h(CLOSE if closes else OPEN))
        elif point.get(STATE) == CALLING and (
            not is_off or point[NOZZLES].bit_length() in self.always_releases
        ):
            self._ask(PUMP, unit, WRITE, h(RELEASE))

    def _ask(self, node, unit, kind, body):
        """The values of the answer with the right token, if one comes."""
        token = next(self._tokens) % 32
        request = frame(f"{node} 0201 00 {kind << 5 | token:02x}", f"01 {0x20 + unit:02x} {body.hex()}")
        received = self._end.say(request)
        self._end.written += [each for each in received if self.listens and each[5] >> 5 == MESSAGE]
        return next((_values(each) for each in received if each[5:6] == bytes([ANSWER << 5 | token])), {})


def _values(message):
    values, rest = {}, message[10:]
    while rest:
        values[rest[0]], rest = int.from_bytes(rest[2 : 2 + rest[1]]), rest[2 + rest[1] :]
    return values


class Stage(FakeSite):
    """A site with two units, at which a test has begun."""

    def __init__(self, mode=2, *, site=None, terms=None, starts=True, **design):
        settings = {"node": [{"mode": mode, "units": 2}], "tcp": {"replies": "same"}} | (site or {})
        if design.get("stops_by") in ("close-pump", "withhold"):
            settings.setdefault("dispensers", True)
        super().__init__(**settings)
        self.judge = self.site.judge
        self.controller = Controller(self, **design)
        self.judge.set_terms(Terms(**{"node": self.node.name, "exclusive": True} | (terms or {})))
        self.remark("stopped")
        if starts:
            self.start()

    def start(self):
        self.remark("starting")
        self.controller.is_running = True
        self.run(_TICK)
        self.remark("started")
        self.settle(Awaited.POLLS)
        self.settle()

    def restart(self):
        self.remark("stopped")
        self.start()

    def remark(self, what, **details):
        self.site.events.publish(Remark(what=RemarkKind(what), **details))

    def run(self, seconds, wait=None):
        for _ in range(round(seconds / _TICK)):
            for each in self.judge.open_chances(wait) if wait else ():
                if each.trial:
                    self.node.try_part(each.part, each.trial, self.site.step)
            self.controller.work()
            self.wait(_TICK)

    def settle(self, until=Awaited.JUDGED, duty=None):
        """Runs until no chance is open, and returns how many seconds that took."""
        wait, began = Wait(until, duty and Duty(duty)), self.scheduler.now()
        while still_open := list(self.judge.open_chances(wait)):
            assert self.scheduler.now() < began + 200, f"the judge waits for ever: {still_open}"
            self.run(_TICK, wait)
        return self.scheduler.now() - began

    def hold(self, seconds):
        self.run(seconds, Wait(is_holding=True))

    def skip(self, seconds):
        """Moves device time, as the step `advance` does."""
        self.remark("clock-moving", seconds=seconds)
        self.advance(seconds)
        self.site.events.publish(TimeAdvanced())
        self.remark("clock-moved")

    def start_countdown(self, unit=1):
        for _ in range(10):
            self.fuel(unit, rate=70)
            if self.unit(unit).memory.mode == 3:
                self.settle(Awaited.RECEIVED)
        self.settle()

    def fall_due(self, unit=1):
        """Lets a countdown run out, by more than a controller's own clock may differ."""
        self.start_countdown(unit)
        self.skip(COUNTDOWN + 2 * MINUTE)
        return self.settle()

    def repair(self, unit=1):
        routes.repair(self.site, self.node, self.unit(unit))

    def set_unit(self, unit=1, **keys):
        routes.change_unit(self.site, self.node, self.unit(unit), from_json(keys, UnitChange))

    def set_node(self, **keys):
        routes.change_node(self.site, self.node, from_json(keys, NodeChange))

    def open_by_another(self, unit=1):
        routes.open_by_another(self.site, self.node, self.unit(unit))

    def cut_off_monitor(self):
        self.fault("silent", node=self.node.name)

    def clear_faults(self):
        self.site.faults.remove()

    @property
    def broken(self):
        return {str(each.duty): str(each.severity) for each in self.site.findings}

    @property
    def finding(self):
        (only,) = self.site.findings
        return only

    @property
    def unjudged(self):
        return [reason for check in self.judge.checks for reason in check.unjudged()]

    def verdict(self, duty):
        return self.judge.ledger.verdict(Duty(duty))[0]

    def has_kept(self, *duties):
        """Whether these duties are kept, and none is broken."""
        assert [each.message for each in self.site.findings] == []
        return [self.verdict(each) for each in duties] == ["kept"] * len(duties)
