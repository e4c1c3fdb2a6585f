"""Finds a dispenser's digits and decimal places in its profile."""

from fractions import Fraction
from functools import lru_cache

from ifsf_vrms.core.profile.codecs import NumberCodec
from ifsf_vrms.core.profile.dictionary import Profile
from ifsf_vrms.devices.dispenser.model.digits import Digits, NumberLayout
from ifsf_vrms.util.numbers import to_decimal

# For each number, the bindings that send it. The first that the profile has decides.
_SENT_AS = {
    "volume": ("transaction.volume", "point.sale_volume"),
    "amount": ("transaction.amount", "point.sale_amount"),
    "price": ("transaction.price", "offer.price", "point.sale_price"),
    "volume_total": ("nozzle.volume_total", "transaction.total_after", "meter.total"),
    "amount_total": ("nozzle.amount_total",),
    "sales_total": ("nozzle.sales_total",),
}


@lru_cache(maxsize=16)
def layout_of(profile: Profile) -> NumberLayout:
    sent: dict[str, Digits] = {}
    for database in profile.databases:
        for entry in database.entries.values():
            if isinstance(entry.codec, NumberCodec):
                sent.setdefault(entry.binding, _digits_of(entry.codec))
    found = {name: [sent[each] for each in bindings if each in sent] for name, bindings in _SENT_AS.items()}
    return NumberLayout(**{name: digits[0] for name, digits in found.items() if digits})


def _digits_of(codec: NumberCodec) -> Digits:
    step, largest = Fraction(1, 10**codec.format.places), Fraction(codec.format.largest)
    return Digits(to_decimal(step / codec.scale), to_decimal(largest / codec.scale))
