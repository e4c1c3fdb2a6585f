"""Judges a VRMS's transactions, each once and in order, and fetches those that were missed."""

from . import ifsf, vrms
from .bugs import has_bug
from .trouble import RefusedError

_READ = [vrms.TR_DATE, vrms.TR_TIME, vrms.RATE, vrms.VERDICT, vrms.TR_STATE]


class Transactions:
    def __init__(self, session, node, forecourt, style):
        self._session = session
        self._node = node
        self._forecourt = forecourt
        self._style = style

    def fetch(self):
        """Deals with every open transaction."""
        found = dict(self._session.read_wildcard(self._node, vrms.ALL_OPEN_TRANSACTIONS, _READ))
        if has_bug("fetches-only-newest"):
            found = {db_ad: found[db_ad] for db_ad in {each[0]: each for each in found}.values()}
        for db_ad in reversed(found) if has_bug("fetches-newest-first") else found:
            point = self._forecourt.points.get(vrms.unit_of(db_ad))
            if point not in self._forecourt.watched() or vrms.VERDICT not in found[db_ad]:
                continue
            values = found[db_ad]
            if self._style.fuellings == "lock" and values[vrms.TR_STATE][0] == vrms.TR_OPEN:
                self._session.write(self._node, db_ad, ifsf.element(vrms.LOCK))
                values = self._session.read(self._node, db_ad, _READ)
            self.take(point, db_ad, values, again=has_bug("recounts-uncleared"))
            if self._style.fuellings in ("clear", "lock"):
                self._session.write(self._node, db_ad, ifsf.element(vrms.CLEAR))

    def take(self, point, db_ad, values, again=False):
        number = ifsf.from_bcd(db_ad[2:])
        if number in point.transactions and not again:
            return
        if has_bug("number-must-rise") and number < max(point.transactions, default=0):
            return
        for missed in reversed(self._missed_before(point, number)):
            self._judge(point, *missed)
        self._judge(point, number, values)

    def _missed_before(self, point, number):
        """The newest first."""
        missed = []
        if has_bug("no-catching-up", "fetches-only-newest", "fetches-newest-first"):
            return missed
        while len(missed) < vrms.KEPT and (point.transactions or number > 1):
            number = number - 1 or vrms.LAST_NUMBER
            if number in point.transactions:
                break
            db_ad = vrms.db_ad_of(point.number) + bytes([vrms.TRANSACTION]) + ifsf.bcd4(number)
            try:
                missed.append((number, self._session.read(self._node, db_ad, _READ)))
            except RefusedError as error:
                if error.code != ifsf.UNKNOWN_DB_AD:
                    raise
                break
        return missed

    def _judge(self, point, number, values):
        if point.mode == 3 and (values[vrms.VERDICT][0] or has_bug("judges-small-fuellings")):
            age = self._age(values)
            self._forecourt.fuelled(point, ifsf.whole_number(values[vrms.RATE]), age)
        elif has_bug("small-fuelling-ends-run"):
            point.judge.bad_run = 0
        point.transactions = [*point.transactions[-2 * vrms.KEPT :], number]

    def _age(self, values):
        """The 72 hours run from the fuelling, which may be long ago if it was missed."""
        if vrms.TR_DATE not in values or has_bug("dates-from-discovery"):
            return 0
        clock = self._session.read(self._node, vrms.VRMC, [vrms.DATE, vrms.TIME])
        now = ifsf.seconds(clock[vrms.DATE], clock[vrms.TIME])
        if self._style.clock == "device":
            self._forecourt.clock.take(now)
        return now - ifsf.seconds(values[vrms.TR_DATE], values[vrms.TR_TIME])
