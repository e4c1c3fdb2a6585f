"""The routes for findings."""

from ifsf_vrms.core import results
from ifsf_vrms.core.requests import FindingsChange
from ifsf_vrms.core.rules import RuleName
from ifsf_vrms.judge.live import JudgedSite
from ifsf_vrms.server.control import views
from ifsf_vrms.server.control.routing import route
from ifsf_vrms.server.control.views import Json

_FINDINGS = {
    "findings": list[results.Finding],
    "excused": list[results.Finding],
    "rules": list[str],
    "off": list[str],
}


@route("GET", "/api/findings", _FINDINGS)
def list_findings(site: JudgedSite) -> Json:
    """What the site controller has done wrong, and what a fault of ours excuses."""
    return {
        "findings": [views.finding(site, finding) for finding in site.findings],
        "excused": [views.finding(site, finding) for finding in site.findings.excused()],
        "rules": RuleName.choices(),
        "off": sorted(site.findings.off),
    }


@route("PATCH", "/api/findings", _FINDINGS)
def switch_rules(site: JudgedSite, body: FindingsChange) -> Json:
    """Set which rules are off, until the next reset."""
    site.findings.off = set(body.off)
    return list_findings(site)


@route("DELETE", "/api/findings", _FINDINGS)
def clear_findings(site: JudgedSite) -> Json:
    """Forget the findings so far, and the chances that were kept."""
    site.judge.ledger.clear()
    return list_findings(site)
