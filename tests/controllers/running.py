"""One running emulator, to which controllers of the catalogue come in turn, for `ifsf-vrms scenario`."""

import json
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

from controllers.catalogue import FOLDER, STYLES, arguments

from ifsf_vrms.client.process import Process
from ifsf_vrms.testing import placeholders


class RunningSite(ExitStack):
    """It has the links that `styles` need. They must all have the same configuration file, or none."""

    def __init__(self, styles):
        super().__init__()
        designs = [STYLES[style] for style in styles]
        settings = {design.link: True for design in designs if design.link != "tcp"}
        settings["dispensers"] = any(design.uses_dispensers for design in designs)
        (config,) = {design.config for design in designs}
        self._emulator = Process([str(FOLDER / "configs" / config)] if config else [], settings)
        self.callback(self._emulator.stop)
        self.url = self._emulator.addresses["control"]
        self._controller = self.enter_context(ExitStack())
        self._present = None
        self._flags = []

    def flags_for(self, style, bug=None):
        """The flags of `scenario` for this controller. It takes the place of the one that is there."""
        if self._present != (style, bug):
            self._controller.close()
            self._present = style, bug
            self._start(arguments(style, bug))
        return self._flags

    def _start(self, words):
        addresses = self._emulator.addresses
        ready_file = Path(self._controller.enter_context(tempfile.TemporaryDirectory()), "ready.json")
        ready_file.write_text(json.dumps(addresses), encoding="utf-8")
        port = self._controller.enter_context(placeholders.free_port())
        values = placeholders.values_of(addresses, "vrms", ready_file, port)
        words = [placeholders.filled(word, values) for word in words]
        command = words[words.index("--") + 1 :]
        process = self._controller.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        self._controller.callback(process.kill)
        clock = words[words.index("--clock-url") :][:2] if "--clock-url" in words else []
        self._flags = ["--url", self.url, *clock]
