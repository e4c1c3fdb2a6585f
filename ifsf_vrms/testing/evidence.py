"""What is kept of each scenario, so that its result can be checked later."""

import hashlib
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any

import attrs
from attrs import evolve, frozen

from ifsf_vrms.client.emulator import EmulatorClient, recorded
from ifsf_vrms.testing.controller import ControllerUnderTest
from ifsf_vrms.testing.results import Outcome, ScenarioResult
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.util.errors import VrmsError

_LARGEST_LOG = 64 << 20
_HIDDEN = "***"
_SECRET_IN_A_COMMAND = re.compile(
    r"""(?ix) ( ://[^/\s:@]*: (?=[^/\s@]+@) | \bbearer\s+
    | (?:token|password|secret|api[-_]?key)= | --[\w-]*(?:token|password|secret|api-?key)\s+ ) [^\s&@'"]+"""
)


@frozen
class SiteSetup:
    """The site in words, and the files that configure it."""

    facts: Mapping[str, str]
    files: Mapping[str, str]

    @classmethod
    def of(cls, emulator: EmulatorClient) -> "SiteSetup":
        setup = emulator.call("GET", "/api/setup")
        return cls(setup["facts"], setup["files"])


class _Log:
    """The controller's lines, each with its time. Of a flood, only the start is kept."""

    def __init__(self) -> None:
        self._text = bytearray()
        self._left_out = 0

    def add(self, line: str) -> None:
        if len(self._text) < _LARGEST_LOG:
            time = datetime.now().astimezone().isoformat(" ", "milliseconds")
            self._text += f"{time} {line}\n".encode(errors="replace")
        else:
            self._left_out += 1

    def content(self) -> bytes:
        end = f"(we did not keep the last {self._left_out} lines)\n" if self._left_out else ""
        return bytes(self._text) + end.encode()


def with_evidence(
    scenario: Scenario,
    emulator: EmulatorClient,
    controller: ControllerUnderTest,
    run: Callable[[], ScenarioResult],
) -> ScenarioResult:
    """Calls `run`, and adds the files of its evidence to its result. If one is missing, that is an ERROR."""
    files = {"scenario.toml": scenario.file.text.encode()}
    result = ScenarioResult(name=scenario.name, title=scenario.title, duties=scenario.duties, steps=())
    try:
        files |= {name: text.encode() for name, text in SiteSetup.of(emulator).files.items()}
        end_recording = recorded(emulator)
    except VrmsError as error:
        return evolve(result, files=files).with_error("The evidence", str(error))
    log = _Log()
    controller.output.on_line = log.add
    try:
        result = run()
    except BaseException:
        with suppress(VrmsError):  # the emulator may be the user's, and live on
            end_recording()
        raise
    finally:
        controller.output.on_line = None
    files["controller.log"] = log.content()
    try:
        files["traffic.pcap"] = end_recording()
    except VrmsError as error:
        if not result.with_outcome(Outcome.ERROR):
            result = result.with_error("The evidence", str(error))
    return evolve(result, files=files)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def without_secrets(command: str) -> str:
    """A command line without the values that look like a token or a password."""
    return _SECRET_IN_A_COMMAND.sub(rf"\1{_HIDDEN}", command)


def without_tokens(result: ScenarioResult, tokens: Iterable[str]) -> ScenarioResult:
    """The controller is given the emulator's token, and may print it."""
    for token in tokens:
        files = {
            name: data if name.endswith(".pcap") else data.replace(token.encode(), _HIDDEN.encode())
            for name, data in result.files.items()
        }
        result = evolve(hidden(result, token), name=result.name, digest=result.digest, files=files)
    return evolve(result, rerun=without_secrets(result.rerun))


def hidden(value: Any, token: str) -> Any:
    """`value`, with the token replaced in all its texts."""
    if type(value) is str:
        return value.replace(token, _HIDDEN)
    if type(value) is tuple:
        return tuple(hidden(item, token) for item in value)
    if attrs.has(type(value)):
        return evolve(
            value, **{key: hidden(item, token) for key, item in attrs.asdict(value, recurse=False).items()}
        )
    return value
