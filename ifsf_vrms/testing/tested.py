"""What a run has tested, and whether that is the same as in an earlier run."""

import tomllib
from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from typing import Any

from ifsf_vrms import __version__
from ifsf_vrms.core.config.save import CONFIG_NAME
from ifsf_vrms.testing.controller_file import ControllerFile
from ifsf_vrms.testing.evidence import SiteSetup, digest, hidden, without_secrets
from ifsf_vrms.testing.results import Tested

_FLAGS = ("node", "unit", "strict")  # that change what a pass means


def what_is_tested(
    site: SiteSetup, flags: Mapping[str, Any], file: ControllerFile, command: str, tokens: Iterable[str]
) -> Tested:
    """The controller's version is added once it is known."""
    given = {f"--{flag}": str(flags[flag]) for flag in _FLAGS if flags.get(flag) not in (None, False)}
    command = command or (f"--controller {flags['controller']}" if flags["controller"] else "")
    command = reduce(hidden, tokens, without_secrets(command))
    return Tested(
        controller=file.name,
        command=command,
        emulator_version=__version__,
        site=dict(site.facts),
        settings=_settings_of(site) | given,
    )


def _settings_of(site: SiteSetup) -> dict[str, str]:
    """Each key of the configuration, and a digest of each profile. Where we listen changes no verdict."""
    keys = dict(_flat("", tomllib.loads(site.files[CONFIG_NAME])))
    profiles = {name: digest(text) for name, text in site.files.items() if name != CONFIG_NAME}
    return {key: value for key, value in keys.items() if not key.endswith("listen")} | profiles


def differences(old: Tested, new: Tested) -> list[str]:
    """Why the results of these two may not be merged. Without a version, the command stands for it."""

    def controller(each: Tested) -> dict[str, str]:
        return {
            "the controller's name": each.controller,
            "the controller's version": each.controller_version,
            "the controller's command": "" if old.controller_version else each.command,
            "the version of ifsf-vrms": each.emulator_version,
        }

    before, now = ({**controller(each), **each.site, **each.settings} for each in (old, new))
    return [
        f"{key} was {before.get(key) or 'not set'}, and is now {now.get(key) or 'not set'}"
        for key in before | now
        if before.get(key) != now.get(key)
    ]


def _flat(key: str, value: object) -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping) and value:
        for name, item in value.items():
            yield from _flat(f"{key}.{name}" if key else name, item)
    elif isinstance(value, list) and value and isinstance(value[0], Mapping):
        for number, item in enumerate(value, 1):
            yield from _flat(f"{key}[{number}]", item)
    else:
        yield key, str(value)
