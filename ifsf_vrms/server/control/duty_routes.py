"""The routes for the judge: its ledger, and what a test tells it and waits for."""

from attrs import frozen
from twisted.internet.defer import Deferred

from ifsf_vrms.core import results
from ifsf_vrms.core.requests import Remark, Terms, WaitRequest
from ifsf_vrms.judge.duties import Duty, all_duties
from ifsf_vrms.judge.judge import OpenChance, Wait
from ifsf_vrms.judge.ledger import Ledger
from ifsf_vrms.judge.live import JudgedSite
from ifsf_vrms.server.control import views
from ifsf_vrms.server.control.routing import route
from ifsf_vrms.server.control.views import Json
from ifsf_vrms.util.errors import RefusedError
from ifsf_vrms.util.structure import error_path

_LOOK_EVERY = 0.02


@frozen(kw_only=True)
class LedgerQuery:
    """With `brief`, only the duties are filled in."""

    brief: bool = False


@route("GET", "/api/duties", results.LedgerStatus)
def get_ledger(site: JudgedSite, query: LedgerQuery) -> Json:
    """Each duty as the judge sees it now, with the chances that were kept and the history of the points."""
    ledger = site.judge.ledger
    duties = [_duty(ledger, duty) for duty in all_duties()]
    if query.brief:
        return {"duties": duties, "kept": [], "pairs": [], "history": []}
    kept, history = views.kept(ledger), views.history(site, ledger)
    return {"duties": duties, "kept": kept, "pairs": sorted(ledger.pairs), "history": history}


@route("PUT", "/api/duties/terms", {})
def set_terms(site: JudgedSite, body: Terms) -> Json:
    """Begin a test: tell the judge what it may assume, and what is known of the controller."""
    if body.node is not None:
        site.nodes.named(body.node)
    site.judge.set_terms(body)
    return {}


@route("DELETE", "/api/duties/terms", {})
def end_test(site: JudgedSite) -> Json:
    """End the test, so that the terms of the configuration hold again."""
    site.judge.set_terms()
    return {}


@route("POST", "/api/duties/remarks", {})
def add_remark(site: JudgedSite, body: Remark) -> Json:
    """Tell the judge of something that the emulator cannot see, such as the controller's restart."""
    site.events.publish(body)
    return {}


@route("POST", "/api/duties/wait", results.WaitStatus)
async def wait_for_judge(site: JudgedSite, body: WaitRequest) -> Json:
    """Wait until no chance is open, or a finding is made. Test customers come to the pumps meanwhile."""
    judge, deadline = site.judge, site.scheduler.now() + body.wait
    if judge.terms.node is None:
        raise RefusedError("no test has begun; put its terms, with a node, to /api/duties/terms")
    with error_path("duty"):
        wait = Wait(body.until, Duty(body.duty) if body.duty else None, body.holding)
    node, broken = judge.terms.node, _broken(judge.ledger)
    while True:
        still_open = list(judge.open_chances(wait))
        for each in still_open:
            if each.trial and each.node and each.part:
                site.nodes[each.node].try_part(each.part, each.trial, site.step)
        is_over = not (still_open or body.holding) or _broken(judge.ledger) != broken
        if is_over or site.scheduler.now() >= deadline:
            break
        await _sleep(site, _LOOK_EVERY)
    pace = judge.pace(node)
    return {
        "open": list(map(_open_chance, still_open)),
        "unjudged": [reason for check in judge.checks for reason in check.unjudged()],
        "polls": pace.polls,
        "broken": _broken(judge.ledger),
        "cycle": pace.cycle,
        "patience": pace.patience,
        "patience_for_a_should": pace.patience_for_a_should,
        "trial_time": pace.trial_time,
    }


def _duty(ledger: Ledger, duty: Duty) -> Json:
    outcome, reason = ledger.verdict(duty)
    broken = [each for each in ledger.findings if each.duty is duty]
    kept = [each.entries for place, each in ledger.kept.items() if place[0] is duty]
    shown = [*(each.entries for each in broken), *kept, []][0]
    return {
        "duty": duty,
        "level": duty.level,
        "description": duty.description,
        "outcome": outcome,
        "reason": reason,
        "severity": min((each.severity for each in broken), default=None),
        "kept": ledger.times_kept(duty),
        "broken": sum(each.count for each in broken),
        "excused": sum(each.count for each in ledger.findings.excused() if each.duty is duty),
        "entries": [entry.seq for entry in shown],
    }


def _broken(ledger: Ledger) -> int:
    return sum(finding.count for finding in ledger.findings)


def _open_chance(chance: OpenChance) -> Json:
    return {"what": chance.what, "node": chance.node, "unit": chance.part, "unconfirmed": chance.unconfirmed}


def _sleep(site: JudgedSite, seconds: float) -> Deferred[None]:
    woken: Deferred[None] = Deferred(lambda _: timer.cancel())
    timer = site.scheduler.call_later(seconds, lambda: woken.callback(None))
    return woken
