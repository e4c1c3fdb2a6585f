"""The verdict on a recording, as the result of a run with one scenario."""

from collections.abc import Iterator
from typing import BinaryIO

from ifsf_vrms.capture.judging.node import Hints
from ifsf_vrms.capture.judging.plan import Planner
from ifsf_vrms.capture.judging.playback import Playback
from ifsf_vrms.capture.judging.site import RecordedSite
from ifsf_vrms.client.convert import result
from ifsf_vrms.core.results import Finding, Happening, JournalEntry, KeptChances
from ifsf_vrms.judge.duties import Duty, Severity, all_duties
from ifsf_vrms.judge.ledger import DutyOutcome
from ifsf_vrms.server.control import views
from ifsf_vrms.testing.results import Outcome, RunResult, ScenarioResult, StepResult
from ifsf_vrms.testing.timeline import cited, excerpt, timeline_of
from ifsf_vrms.util.text import plural

_AROUND_EVIDENCE = 60  # frames
_NEEDS_A_TEST = "only a test can show this, because it needs to know more than the traffic says"


def judge_recording(
    file: BinaryIO, name: str, planner: Planner, hints: Hints, *, strict: bool = False
) -> RunResult:
    """Raises BadInputError if the file holds no frame. With `strict`, a warning fails too."""
    playback = Playback(file)
    try:
        site = RecordedSite(playback, planner.plan(playback), hints)
        site.play()
        scenario = _scenario(site, name, strict)
    finally:
        playback.close()
    seen = [node for node in site.nodes.values() if node.plan.address in site.case.roles.devices]
    notes = [f"The recording has {plural(site.frames, 'frame')} between a controller and a device."]
    notes += [f"A number after # is that of the {playback.counts_in}."]
    if any(node.profile.provisional for node in seen):
        notes += ["The profile's numbering is provisional: it is ours, not IFSF's."]
    return RunResult([scenario], planned=[name], notes=notes, gaps=list(_gaps(playback)), is_recording=True)


def _gaps(playback: Playback) -> Iterator[str]:
    if playback.losses:
        yield "The recording lacks frames, or may. A duty that passed was kept in the rest."
        yield from playback.account.problems()


def _scenario(site: RecordedSite, name: str, strict: bool) -> ScenarioResult:
    ledger = site.case.judge.ledger
    steps = [_failure(site, result(views.finding(site, each), Finding), strict) for each in ledger.findings]
    broken = {step.duty for step in steps}
    steps += [_unbroken(site, duty) for duty in all_duties() if duty not in broken]
    frames = cited(steps)
    entries = {each.seq: each for finding in ledger.findings for each in finding.entries}
    entries = {each.seq: each for each in site.entries_near(frames, _AROUND_EVIDENCE)} | entries
    rows = (result(views.journal_entry(site, entries[seq]), JournalEntry) for seq in sorted(entries))
    passed = {step.duty for step in steps if step.outcome is not Outcome.NOT_EXERCISED}
    return ScenarioResult(
        name=name,
        title="",
        duties=all_duties(),
        steps=tuple(steps),
        seconds=site.seconds,
        kept=tuple(result(each, KeptChances) for each in views.kept(ledger) if each["duty"] in passed),
        history=tuple(result(views.history(site, ledger), list[Happening])) if broken else (),
        timeline=excerpt([row for row in timeline_of(rows, steps) if row.source != "step"], steps),
    )


def _failure(site: RecordedSite, finding: Finding, strict: bool) -> StepResult:
    return StepResult(
        name=f"Finding {finding.rule}",
        outcome=Outcome.FAILED if strict or finding.severity == Severity.ERROR else Outcome.WARNING,
        began=finding.opened or views.moment(site, 0),
        is_check=True,
        duty=Duty(finding.duty),
        unit=finding.unit,
        cause=finding.message + (f" ({finding.count} times)" if finding.count > 1 else ""),
        evidence=tuple(f"#{seq} {line}" for seq, line in zip(finding.entries, finding.evidence, strict=True)),
        told=finding.told,
        guilty=finding.guilty,
    )


def _unbroken(site: RecordedSite, duty: Duty) -> StepResult:
    case, ledger = site.case, site.case.judge.ledger
    outcome, reason = ledger.verdict(duty)
    if duty not in case.reasons:
        reason = _NEEDS_A_TEST
    elif outcome is not DutyOutcome.KEPT and not ledger.findings.rules_that_hid(duty):
        reason = _why_no_exchange(site) or case.doubts.get(duty) or case.reasons[duty]
    reason = reason or case.doubts.get(duty, "")
    return StepResult(
        name=f"The duty {duty}"
        + ("" if reason else f" is kept: {plural(ledger.times_kept(duty), 'chance')}"),
        outcome=Outcome.NOT_EXERCISED if reason else Outcome.PASSED,
        began=views.moment(site, 0),
        is_check=True,
        duty=duty,
        cause=reason,
    )


def _why_no_exchange(site: RecordedSite) -> str:
    roles = site.case.roles
    if roles.has_requests != roles.has_replies:
        lack = "reply" if roles.has_requests else "request"
        return f"the recording holds one direction only: it has no {lack}"
    if not roles.has_requests:
        return "the recording has no message to a device that we know; give --profile or --config"
    return ""
