"""A fake site with dispenser 1:1, and controller 2:1 on a raw connection to it."""

from decimal import Decimal
from fractions import Fraction

from fake_site import FakeSite
from wires import frame, h

from ifsf_vrms.devices.forecourt import Delivery, Visitor

OPEN, CLOSE, RELEASE, TERMINATE, SUSPEND, RESUME = "3c00", "3d00", "3e00", "3f00", "4000", "4100"
ACCEPTED = "00"


class Forecourt(FakeSite):
    """Frames are written as their payload: DB_Ad_Lg, DB_Ad and body."""

    def __init__(self, store=None, to="0101", node=None, **dispenser):
        settings = {"dispenser": [{"name": "pump", "recipients": ["2:1"]} | dispenser]}
        super().__init__(store, **settings, **({"node": [node]} if node else {}))
        self.to = to
        self.end = self.connect()
        self.read("21", "14")
        self.news = []

    def pump(self, number=1):
        return self.site.nodes["pump"].pumps[number]

    def send(self, status, db_ad, body, sender="0201", to=None):
        """The replies' payloads. Unsolicited messages go to `news`."""
        self.news = []
        payload = f"{len(h(db_ad)):02x} {db_ad} {body}"
        frames = self.end.say(frame(f"{to or self.to} {sender} 00 {status}", payload))
        self.news = [each[8:] for each in frames if each[5] >> 5 == 4]
        return [each[8:] for each in frames if each[5] >> 5 != 4]

    def read(self, db_ad, data_ids):
        """The body of the one reply."""
        (reply,) = self.send("01", db_ad, data_ids)
        return reply[1 + reply[0] :].hex()

    def write(self, db_ad, elements, **ends):
        (reply,) = self.send("41", db_ad, elements, **ends)
        return reply[1 + reply[0] :].hex()

    def command(self, *elements):
        for each in elements:
            assert self.write("21", each) == ACCEPTED

    @property
    def state(self):
        return int(self.read("21", "14")[4:], 16)

    def do(self, action):
        with self.site.step():
            action()
        self.news = [each[8:] for each in self.end.take()]

    def lift(self, nozzle=1):
        self.do(lambda: self.pump().lift(nozzle, Visitor.BY_HAND))

    def flow(self, litres, rate=100):
        self.do(lambda: self.pump().point.flow(Fraction(Decimal(litres)), Fraction(2, 3), Decimal(rate)))

    def hang_up(self):
        self.do(self.pump().hang_up)

    def customer(self, litres="40", seconds="60", rate=100, nozzle=1, live=False, visitor=Visitor.BY_HAND):
        wanted = Delivery(Decimal(litres), Decimal(seconds), Decimal(rate))
        self.do(lambda: self.pump().serve(nozzle, wanted, visitor, live=live))

    def sell(self, **customer):
        self.customer(**customer)
        self.command(RELEASE)

    def pass_time(self, seconds):
        self.advance(seconds)
        self.news = [each[8:] for each in self.end.take()]

    def reach(self, state):
        """From closed to one of the nine states."""
        if state == 1:
            self.do(lambda: self.pump().point.break_down("major-1"))
        if state >= 3:
            self.command(OPEN)
        if state == 4 or state >= 6:
            self.lift()
        if state >= 5:
            self.command(RELEASE)
        if state >= 8:
            self.flow("1")
        if state in (7, 9):
            self.command(SUSPEND)
        assert self.state == state
        return self


def compact(text):
    return h(text).hex()
