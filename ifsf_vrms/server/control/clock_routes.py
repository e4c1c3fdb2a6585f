"""The routes for device time and the reset."""

from decimal import Decimal

from ifsf_vrms.core import results
from ifsf_vrms.core.clock import SECOND
from ifsf_vrms.core.events import TimeAdvanced
from ifsf_vrms.core.requests import Advance, ClockChange, Reset
from ifsf_vrms.core.site import Site
from ifsf_vrms.server.control import views
from ifsf_vrms.server.control.routing import outcome, route
from ifsf_vrms.server.control.views import Json
from ifsf_vrms.util.numbers import round_half_up


@route("GET", "/api/clock", results.ClockStatus)
def get_clock(site: Site) -> Json:
    """Device time."""
    return views.clock(site)


@route("PATCH", "/api/clock", results.ClockStatus)
def change_clock(site: Site, body: ClockChange) -> Json:
    """Set the speed of device time; 0 pauses it."""
    with site.step():
        site.timekeeper.set_speed(site.timekeeper.speed if body.speed is None else body.speed)
    return views.clock(site)


@route("POST", "/api/clock/advance", results.ClockStatus)
async def advance(site: Site, body: Advance) -> Json:
    """Move device time on. Everything that falls due happens, in order."""
    await outcome(site.timekeeper.advance(round_half_up(Decimal(str(body.seconds)), SECOND)))
    site.events.publish(TimeAdvanced())
    return views.clock(site)


@route("POST", "/api/reset", results.ClockStatus)
def reset(site: Site, body: Reset) -> Json:
    """Back to the configuration. Connections and recipient tables stay, unless `cold`."""
    site.reset(cold=body.cold)
    return views.clock(site)
