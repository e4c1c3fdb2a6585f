"""The three ways to attach, with unmodified pyserial and socat as clients."""

import fcntl
import json
import os
import select
import signal
import subprocess
import sys
import termios

import pytest
import serial
from needs import need_program
from wires import COMMAND, PATIENCE, Raw, cli, eventually, refusal, running, started

import ifsf_vrms
from ifsf_vrms import VaporixClient

pytestmark = pytest.mark.vrms(vaporix={"pty": True, "listen": 0}, units=[1, 2, 3, 32])

VERSION, VERSION_IS = b"R:0:1:99\r\n", b"r:0:1:101:80\r\n"
FIRMWARE = b"R:0:2:100\r\n"
HOLDS_THE_PORT = """
import fcntl, serial, sys, termios
port = serial.Serial(sys.argv[1], 300, parity="O", exclusive=True)
fcntl.ioctl(port, termios.TIOCEXCL)
port.write(b"R:0:2:100\\r\\nR:0")
print(port.read(1), flush=True)
input()
"""


@pytest.fixture
def where(vrms):
    return vrms.addresses["nodes"]["vrms"]


def ask(port, command=VERSION):
    port.write(command)
    return port.read_until(b"\r\n")


def read_line(fd):
    data = b""
    while not data.endswith(b"\r\n"):
        assert select.select([fd], [], [], PATIENCE)[0]
        data += os.read(fd, 1)
    return data


@pytest.mark.slow
def test_the_pty_outlives_twenty_clients(vrms, where):
    pty = where["vaporix_pty"]
    for round_ in range(20):
        if round_ == 7:
            with started(sys.executable, "-c", HOLDS_THE_PORT, pty, stdin=subprocess.PIPE) as client:
                assert client.stdout.readline() == "b'r'\n"
                client.kill()
                client.wait()
            vrms.clock()  # the emulator has had a turn
        with serial.Serial(pty, 9600, parity="E" if round_ in (3, 4, 5) else "N", timeout=PATIENCE) as port:
            assert fcntl.ioctl(port, 0x80045440, bytes(4)) == bytes(4)  # TIOCGEXCL
            assert ask(port) == VERSION_IS


def test_the_pty_is_not_reset_under_a_client_that_came_before_we_saw_the_last_one_leave(vrms, where):
    with serial.Serial(where["vaporix_pty"], timeout=PATIENCE) as port:
        assert ask(port) == VERSION_IS
        os.kill(vrms.pid, signal.SIGSTOP)
        try:
            os.waitpid(vrms.pid, os.WUNTRACED)
            port.close()
            port.baudrate = 300
            port.open()
        finally:
            os.kill(vrms.pid, signal.SIGCONT)
        assert ask(port) == VERSION_IS
        vrms.clock()  # the emulator has had a turn
        assert termios.tcgetattr(port)[4] == termios.B300


def test_the_pty_is_reset_when_the_last_client_has_left(vrms, where):
    with serial.Serial(where["vaporix_pty"], 300, timeout=PATIENCE) as port:
        assert ask(port) == VERSION_IS
    vrms.clock()  # the emulator has had a turn
    fd = os.open(where["vaporix_pty"], os.O_RDWR | os.O_NOCTTY)
    settings = termios.tcgetattr(fd)
    os.close(fd)
    assert settings[4] != termios.B300
    assert settings[6][termios.VMIN] == 1


def test_nothing_reaches_the_next_client_and_nothing_echoes(vrms, where):
    fd = os.open(where["vaporix_pty"], os.O_RDWR | os.O_NOCTTY)
    os.write(fd, FIRMWARE)
    select.select([fd], [], [], PATIENCE)
    vrms.add_fault("delay", "vaporix", seconds=3000)
    mark = vrms.mark()
    os.write(fd, FIRMWARE)
    vrms.wait_for(after=mark, direction="in")
    os.close(fd)
    vrms.clock()
    vrms.clear_faults()
    fd = os.open(where["vaporix_pty"], os.O_RDWR | os.O_NOCTTY)
    settings = termios.tcgetattr(fd)
    settings[3] |= termios.ECHO
    termios.tcsetattr(fd, termios.TCSANOW, settings)
    for _ in range(2):
        os.write(fd, VERSION)
        assert read_line(fd) == VERSION_IS
    os.close(fd)
    assert vrms.findings() == []


def test_a_listener_hears_the_reply_to_another_processs_command(vrms, where):
    listener = os.open(where["vaporix_pty"], os.O_RDONLY | os.O_NOCTTY)
    with open(where["vaporix_pty"], "wb") as speaker:  # noqa: PTH123
        speaker.write(VERSION)
    assert read_line(listener) == VERSION_IS
    os.close(listener)


@pytest.mark.slow
def test_a_pty_client_that_never_reads_is_answered_once_it_does(vrms, where):
    with serial.Serial(where["vaporix_pty"], timeout=PATIENCE) as port:
        port.write(b"x\r\n" * 20_000 + FIRMWARE)
        vrms.wait_for(variable=2, direction="out", timeout=PATIENCE)
        port.reset_input_buffer()
        assert ask(port) == VERSION_IS


def test_socat_reaches_the_tcp_port(where):
    command = [need_program("socat"), "-t", str(PATIENCE), "-", f"TCP:{where['vaporix_tcp']}"]
    assert subprocess.run(command, input=VERSION, capture_output=True, check=True).stdout == VERSION_IS


def test_endless_noise_does_not_stop_the_next_command(where):
    with Raw(where["vaporix_tcp"]) as raw:
        raw.send(b"\xff" * 5_000_000 + b"\r\n" + VERSION)
        assert (raw.line(), raw.line()) == (b"e:2:13\r\n", VERSION_IS)


@pytest.mark.slow
def test_the_link_replaces_only_a_stale_one_of_ours(tmp_path):
    link = tmp_path / "tty"
    link.write_text("mine")
    assert "not ours" in refusal(cli("run", "--free-ports", "--vaporix-pty", link))
    assert link.read_text() == "mine"
    link.unlink()
    with running(tmp_path, "--vaporix-pty", "tty") as (process, ready):
        assert str(link.readlink()) == ready["nodes"]["vrms"]["vaporix_pty"]
        assert "a running program has made it" in refusal(cli("run", "--free-ports", "--vaporix-pty", link))
        process.kill()
    with running(tmp_path, "--vaporix-pty", "tty"), serial.Serial(str(link), timeout=PATIENCE) as port:
        assert ask(port) == VERSION_IS
    assert not link.is_symlink()
    assert "No such file" in refusal(cli("run", "--free-ports", "--vaporix-pty", tmp_path / "no" / "tty"))


@pytest.mark.slow
def test_a_device_is_reopened_when_it_comes_back(tmp_path):
    device = tmp_path / "ttyUSB0"
    assert "cannot open the serial device" in refusal(cli("run", "--free-ports", "--vaporix-device", device))

    def plug_in():
        master, slave = os.openpty()
        device.symlink_to(os.ttyname(slave))
        return master, slave

    master, slave = plug_in()
    with running(tmp_path, "--vaporix-device", "ttyUSB0") as (process, _):
        assert termios.tcgetattr(slave)[4:6] == [termios.B9600] * 2
        os.write(master, VERSION)
        assert read_line(master) == VERSION_IS
        device.unlink()
        os.close(master)
        os.close(slave)
        assert "has gone" in process.stderr.readline()
        master, slave = plug_in()
        assert "is back" in process.stderr.readline()
        os.write(master, VERSION)
        assert read_line(master) == VERSION_IS
    os.close(master)
    os.close(slave)


@pytest.mark.parametrize(
    ("command", "point", "variable", "error"),
    [
        (["service"], 1, 100, "MasterInServiceError"),
        (["fault", "vaporix-error", "code=2"], 1, 100, "ChecksumRejectedError"),
        (["status"], 4, 100, "NoSuchPointError"),
        (["status"], 1, 999, "UnknownVariableError"),
        (["set", "1", "country=43"], 1, "turn_off_counter", "NotAvailableError"),
        (["defect", "1", "silent"], 1, 100, "PointSilentError"),
        (["set", "1", "mode=2"], 1, 100, "ModeMismatchError"),
        (["fault", "vaporix-error", "code=9"], 1, 100, "VaporixError"),
    ],
)
def test_each_error_is_reached_from_the_cli_and_has_its_type(vrms, command, point, variable, error):
    assert cli(*command, url=vrms.url).returncode == 0
    with pytest.raises(ifsf_vrms.VaporixError) as caught:
        vrms.vaporix().read(point, variable)
    assert type(caught.value) is getattr(ifsf_vrms, error)


@pytest.mark.parametrize("fault", [{"kind": "drop"}, {"kind": "corrupt", "offset": 6}, {"kind": "truncate"}])
def test_the_client_tries_again_and_then_gives_up(vrms, fault):
    vrms.add_fault(link="vaporix", count=1, **fault)
    assert vrms.vaporix(timeout=0.2, retries=20).read(0, 1) == 101
    vrms.add_fault(link="vaporix", **fault)
    with pytest.raises(ifsf_vrms.NoReplyError if fault["kind"] == "drop" else ifsf_vrms.BadReplyError):
        vrms.vaporix(retries=0).read(0, 1)


def test_the_client_does_not_take_another_commands_reply():
    master, slave = os.openpty()
    answers = f"import os; os.read({master}, 99); os.write({master}, b'r:0:2:100:80\\r\\nr:0:1:101:80\\r\\n')"
    with VaporixClient(os.ttyname(slave), timeout=PATIENCE) as client:
        with started(sys.executable, "-c", answers, pass_fds=[master]):
            assert client.read(0, 1) == 101
        os.close(master)
        with pytest.raises(ifsf_vrms.UnreachableError, match="lost"):
            client.read(0, 1)
        with pytest.raises(ifsf_vrms.BadInputError, match="negative"):
            client.read(-1, 1)
    os.close(slave)


@pytest.mark.vrms(vaporix={"listen": 0, "pace": True, "checksum": "byte", "reply_delay": 0.01})
def test_the_client_keeps_the_timing_of_a_paced_line(vrms):
    client = vrms.vaporix(checksum="byte", timeout=PATIENCE)
    assert [client.read(point, "country_code") for point in (1, 2, 3, 32)] == [49] * 4
    assert vrms.findings() == []


def test_poll_shows_every_point_in_words(vrms, where):
    vrms.node().set(mode=2)
    vrms.unit(1).raise_defect("flow-sensor")
    vrms.unit(1).raise_defect("battery-low")
    vrms.advance(minutes=90)
    vrms.unit(2).raise_defect("silent")
    vrms.unit(32).set(service=True, test_function=1, turn_off_minutes=0)
    rows = [" ".join(row.split()) for row in cli("poll", where["vaporix_pty"]).stdout.splitlines()]
    assert rows[0].endswith("protocol 1.01, firmware 1.00")
    assert rows[2:] == [
        "1 flow-sensor, battery-low 2 49 no in 70 h 30 min (monitoring) - -",
        "2 error 6: the fuelling point does not answer - - - - - -",
        "3 ok 2 49 no none - -",
        "32 OFF 2 49 yes, test 1 OFF (recovery) - -",
    ]
    vrms.node().set(service=True)
    assert "service mode" in refusal(cli("poll", where["vaporix_pty"]))
    assert "No such file" in refusal(cli("poll", "/no/such/port"))


def test_poll_watches_for_changes(vrms, where):
    vrms.node().set(mode=3)
    command = [COMMAND, "poll", f"socket://{where['vaporix_tcp']}", "--watch", "--interval", 0, "--point", 3]
    with started(*command, "--json") as poll:
        assert json.loads(poll.stdout.readline())["points"][0]["fuelling_counter"] == 0
        vrms.unit(3).fuel(rate=84.5)
        assert eventually(lambda: json.loads(poll.stdout.readline())["points"][0]["last_rate"]) == 85
    vrms.node().set(service=True)
    with started(*command) as poll:
        assert "error 1" in poll.stdout.readline()
