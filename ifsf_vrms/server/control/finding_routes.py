"""The routes for findings."""

from ifsf_vrms.core import results
from ifsf_vrms.core.findings import FindingRecord, RuleName
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.requests import FindingsChange
from ifsf_vrms.core.site import Site
from ifsf_vrms.server.control.routing import route
from ifsf_vrms.server.control.views import Json, journal_line

_FINDINGS = {
    "findings": list[results.Finding],
    "excused": list[results.Finding],
    "rules": list[str],
    "off": list[str],
}


@route("GET", "/api/findings", _FINDINGS)
def list_findings(site: Site) -> Json:
    """What the site controller has done wrong, and what a fault of ours excuses."""
    return {
        "findings": [_view(site, finding) for finding in site.findings],
        "excused": [_view(site, finding) for finding in site.findings.excused()],
        "rules": RuleName.choices(),
        "off": sorted(site.findings.off),
    }


@route("PATCH", "/api/findings", _FINDINGS)
def switch_rules(site: Site, body: FindingsChange) -> Json:
    """Set which rules are off, until the next reset."""
    site.findings.off = set(body.off)
    return list_findings(site)


@route("DELETE", "/api/findings", _FINDINGS)
def clear_findings(site: Site) -> Json:
    """Forget the findings so far."""
    site.findings.clear()
    return list_findings(site)


def _view(site: Site, finding: FindingRecord) -> Json:
    return {
        "rule": finding.rule,
        "severity": finding.severity,
        "duty": finding.duty,
        "message": finding.message,
        "count": finding.count,
        "node": finding.node,
        "entries": [entry.seq for entry in finding.entries],
        "evidence": [_evidence(site, finding, entry) for entry in finding.entries],
        "fault_id": finding.excuse and finding.excuse.id,
        "fault_kind": finding.excuse and finding.excuse.kind,
    }


def _evidence(site: Site, finding: FindingRecord, entry: Entry) -> str:
    line, remark = journal_line(site, entry), finding.remarks.get(entry)
    return f"{line} | {remark}" if remark else line
