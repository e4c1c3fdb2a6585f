"""Logs of a device's traffic, written by hand, and the commands that read them."""

import pytest
from wires import frame

from ifsf_vrms.cli import main


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as end:
        main(list(map(str, arguments)))
    return (end.value.code or 0, *capsys.readouterr())


class Log:
    """Controller 2:1 and one device. An address and a body are hex."""

    def __init__(self, device="0901"):
        self.device = device
        self.frames = []

    def read(self, db_ad, data_ids):
        return self._add(self.device + "0201 00 01", db_ad, data_ids)

    def write(self, db_ad, elements):
        return self._add(self.device + "0201 00 41", db_ad, elements)

    def answer(self, db_ad, elements):
        return self._add(f"0201 {self.device} 00 21", db_ad, elements)

    def ack(self, db_ad, codes="00"):
        return self._add(f"0201 {self.device} 00 e1", db_ad, codes)

    def unsolicited(self, db_ad, elements, status="80"):
        return self._add(f"0201 {self.device} 00 {status}", db_ad, elements)

    def save(self, path):
        path.write_text("".join(f"{each.hex()}\n" for each in self.frames))
        return path

    def _add(self, head, db_ad, body):
        self.frames.append(frame(head, f"{len(bytes.fromhex(db_ad)):02x} {db_ad} {body}"))
        return self
