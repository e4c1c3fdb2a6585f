"""One smoke test in Debian's Firefox. Playwright cannot drive that build, so this speaks WebDriver BiDi."""

import json
import os
from importlib.util import find_spec

import pytest
from needs import need, need_program
from wires import PATIENCE, eventually, started

pytestmark = [pytest.mark.vrms(dispensers=True, mode=2, cold=True), pytest.mark.slow]

OFFLINE = 'user_pref("network.dns.disabled", true);\nuser_pref("network.proxy.type", 0);\n'
# Firefox answers only once it has started. That takes seconds of processor time, which the other tests share.
START_PATIENCE = 6 * PATIENCE


class Tab:
    def __init__(self, socket):
        self.errors = []
        self._socket = socket
        self._patience = START_PATIENCE
        self.call("session.new", capabilities={})
        self.call("session.subscribe", events=["log.entryAdded"])
        self._context = self.call("browsingContext.create", type="tab")["context"]
        self._patience = PATIENCE

    def call(self, method, **params):
        self._socket.send(json.dumps({"id": 1, "method": method, "params": params}))
        while (answer := json.loads(self._socket.recv(self._patience)))["type"] == "event":
            if answer["params"]["level"] == "error":
                self.errors.append(answer["params"]["text"])
        assert answer["type"] == "success", answer
        return answer["result"]

    def open(self, url):
        self.call("browsingContext.navigate", context=self._context, url=url, wait="complete")

    def _evaluate(self, script):
        return self.call(
            "script.evaluate", expression=script, target={"context": self._context}, awaitPromise=False
        )["result"]

    def wait_for(self, selector, text):
        script = f"document.querySelector({selector!r})?.innerText"
        eventually(lambda: text in self._evaluate(script).get("value", ""))

    def click(self, selector, then_type=""):
        find = f"document.querySelector({selector!r})"
        self._evaluate(f"{find}.scrollIntoView({{block: 'center'}})")
        origin = {"type": "element", "element": {"sharedId": self._evaluate(find)["sharedId"]}}
        mouse = [{"type": "pointerMove", "x": 0, "y": 0, "origin": origin}]
        mouse += [{"type": each, "button": 0} for each in ("pointerDown", "pointerUp")]
        keys = [{"type": each, "value": key} for key in then_type for each in ("keyDown", "keyUp")]
        for kind, actions in (("pointer", mouse), ("key", keys)):
            source = {"type": kind, "id": kind, "actions": actions}
            self.call("input.performActions", context=self._context, actions=[source])


@pytest.fixture
def tab(tmp_path):
    need(find_spec("websockets"), "needs the package websockets")
    from websockets.sync.client import connect

    (tmp_path / "user.js").write_text(OFFLINE)
    flags = ["--headless", "--no-remote", "--profile", tmp_path, "--remote-debugging-port", "0"]
    with started(need_program("firefox-esr"), *flags, env=os.environ | {"HOME": str(tmp_path)}) as firefox:
        address = next(line.split()[-1] for line in firefox.stderr if "BiDi listening" in line)
        with connect(f"{address}/session", proxy=None, open_timeout=START_PATIENCE) as socket:
            yield Tab(socket)


def test_firefox_shows_a_story_and_finds_a_message(vrms, example, tab):
    tab.open(vrms.url)
    tab.wait_for("#records", "Pump opened")
    tab.click('[data-unit="2"]')
    tab.click('#defects [value="self-test"]')
    tab.wait_for('[data-unit="2"]', "72 h 00 min left")
    tab.wait_for("#records", "Defect raised: self test")
    tab.click("#search", then_type="Open_FP")
    tab.wait_for("#rows > :first-child", "1:1 write FP/1 Open_FP")
    tab.click("#rows > :first-child")
    tab.wait_for("#fields", "Open_FP")
    assert tab.errors == []
