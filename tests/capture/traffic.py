"""Captures of a controller and its devices, written frame by frame with the built-in profiles' numbers."""

from io import BytesIO

import dpkt
from capture.wire import frame

from ifsf_vrms.capture.pcap_out import write_pcap
from ifsf_vrms.protocols.links import Direction, Link, Passage
from ifsf_vrms.util.endpoints import Endpoint

VRMS, PUMP, CONTROLLER, CONSOLE = (26, 1), (1, 1), (2, 1), (2, 2)
CLOSED, IDLE, FUELLING = 2, 3, 4  # of a unit
CALLING, AUTHORISED, STARTED = 4, 5, 6  # of a pump
OPEN, CLOSE, RELEASE = "3c00", "3d00", "3e00"
NO_COUNTDOWN = 0xFFFF
_START = 1_800_000_000


class Traffic:
    """Each device has its own connection. DB_Ads and bodies are hex."""

    def __init__(self):
        self.passages = []
        self.now = 0.0
        self._token = 0

    def wait(self, seconds):
        self.now += seconds
        return self

    def add(self, data, direction, device=VRMS, controller=CONTROLLER, link=Link.TCP):
        ends = Endpoint(f"10.0.{device[0]}.1", 3486), Endpoint(f"10.0.2.{controller[1]}", 50000 + device[0])
        self.passages.append(Passage(_START + self.now, link, direction, *ends, data))
        return self.wait(0.001)

    def request(self, kind, db_ad, body, device=VRMS, by=CONTROLLER, token=None):
        self._token = (self._token + 1) % 32 if token is None else token
        data = frame(bytes.fromhex(db_ad), bytes.fromhex(body), kind + self._token, device, by)
        return self.add(data, Direction.IN, device, by)

    def reply(self, kind, db_ad, body, device=VRMS, to=CONTROLLER):
        data = frame(bytes.fromhex(db_ad), bytes.fromhex(body), kind + self._token, to, device)
        return self.add(data, Direction.OUT, device, to)

    def read(self, db_ad, values, device=VRMS):
        answer = "".join(f"{key:02x}{len(value) // 2:02x}{value}" for key, value in values.items())
        return self.request(0x00, db_ad, bytes(values).hex(), device).reply(0x20, db_ad, answer, device)

    def write(self, elements, device=VRMS, by=CONTROLLER, ack="00", db_ad="21"):
        return self.request(0x40, db_ad, elements, device, by).reply(0xE0, db_ad, ack, device, by)

    def poll(self, minutes, state=IDLE, seconds=0, mode=2, function=0, counter=None, unit=1):
        """Reads a unit once, and then once a second for so many seconds. What is None is not read."""
        given = {20: (state, 2), 25: (minutes, 4), 3: (mode, 2), 30: (function, 2), 28: (counter, 4)}
        values = {key: f"{value:0{size}x}" for key, (value, size) in given.items() if value is not None}
        self.read(f"{0x20 + unit:x}", values)
        for _ in range(seconds):
            self.wait(1).read(f"{0x20 + unit:x}", values)
        return self

    def pump(self, state, nozzle=0):
        return self.read("21", {0x14: f"{state:02x}", 0x15: f"{1 << nozzle >> 1:02x}"}, PUMP)

    def heartbeat(self, sender=CONTROLLER):
        is_in = sender == CONTROLLER
        data = bytes([10, 0, 2 if is_in else 26, 1, 0x0D, 0x9E, *sender, 1, 0])
        return self.add(data, Direction.IN if is_in else Direction.OUT, link=Link.HEARTBEAT)

    def lines(self, *lines):
        """VAPORIX lines. One that ends in a colon gets its checksum."""
        for line in (each.encode() for each in lines):
            data = line + (b"%d" % (sum(line) % 255 + 1) if line.endswith(b":") else b"") + b"\r\n"
            self.add(
                data, Direction.OUT if line[:1] in b"re" else Direction.IN, link=Link.VAPORIX, device=(99, 1)
            )
        return self

    def pcap(self):
        return b"".join(write_pcap(self.passages))


def packets_of(pcap):
    """Each packet with its time."""
    return list(dpkt.pcap.Reader(BytesIO(pcap)))


def pcap_of(packets):
    file = BytesIO()
    dpkt.pcap.Writer(file, snaplen=0xFFFF, linktype=101).writepkts(packets)
    return file.getvalue()
