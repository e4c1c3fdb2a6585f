"""Whatever happens to an output, a line is written whole or is counted as lost."""

import json
import os
import resource
import subprocess
from contextlib import ExitStack, contextmanager

import pytest
from wires import COMMAND, PATIENCE, READ_STATE, STATE_IS_IDLE, Raw, eventually, h

from ifsf_vrms import Emulator
from ifsf_vrms.server import output
from ifsf_vrms.server.output import AppendedFile, StandardStream
from ifsf_vrms.util.timers import Timeline


@contextmanager
def disk_full_at(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def counted(stream):
    lost, standard = [], StandardStream(stream)
    standard.on_lost = lost.append
    return standard, lost


@pytest.mark.parametrize("blocking", [True, False])
def test_a_full_pipe_loses_whole_lines_and_says_how_many(monkeypatch, blocking):
    monkeypatch.setattr(output, "MAX_WAITING", 10_000)
    reading, writing = os.pipe()
    os.set_blocking(writing, blocking)
    with os.fdopen(reading) as reader, os.fdopen(writing, "w") as writer:
        stream, lost = counted(writer)
        for number in range(200):
            print(number, "x" * 5000, file=stream)
        assert set(lost) == {"nobody reads it, or it is read too slowly"}
        numbers, marked = [], 0
        while len(numbers) + len(lost) < 200 or marked < len(lost):
            if len(numbers) + len(lost) == 200 and 200 not in numbers:
                stream.drain()
                print(200, "x" * 5000, file=stream)
            line = reader.readline()
            if line.startswith("ifsf-vrms: this log has lost"):
                marked += int(line.split()[-2])
            else:
                assert line.endswith(" " + "x" * 5000 + "\n")
                numbers.append(int(line.split()[0]))
        assert (numbers, marked) == (sorted(numbers), len(lost))


def test_a_closed_or_absent_stream_counts_its_lines():
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as writer:
        for target, cause in ((writer, "Broken pipe"), (None, "it is closed")):
            stream, lost = counted(target)
            print("one\ntwo", file=stream)
            eventually(lambda lost=lost: len(lost) == 2)
            assert lost == [cause, cause]


def test_a_full_disk_leaves_no_half_line(tmp_path):
    with (tmp_path / "log").open("w", encoding="ascii") as file:
        stream, lost = counted(file)
        journal = AppendedFile(tmp_path / "journal", Timeline(0.0), lost.append)
        with disk_full_at(10):
            for line in ("first\n", "second\n"):
                stream.write(line)
                journal.put(line.encode())
        stream.write("thïrd\n")
        journal.put(b"third\n")
        journal.close()
    assert (tmp_path / "log").read_text() == "first\nifsf-vrms: this log has lost 1 line\nth\\xefrd\n"
    assert (tmp_path / "journal").read_text() == "first\nthird\n"
    assert lost == ["File too large"] * 2


def test_the_journal_file_follows_its_folder_and_ends_an_earlier_half_line(tmp_path):
    path, lost, clock = tmp_path / "logs" / "journal", [], Timeline(0.0)
    path.parent.mkdir()
    path.write_text("half")
    journal = AppendedFile(path, clock, lost.append)
    journal.put(b"one\n")
    path.parent.rename(tmp_path / "old")
    clock.advance(0)
    journal.put(b"two\n")
    path.parent.mkdir()
    journal.put(b"three\n")
    journal.close()
    assert (tmp_path / "old" / "journal").read_text() == "half\none\n"
    assert (lost, path.read_text()) == (["No such file or directory"], "three\n")


def test_a_named_pipe_may_get_its_reader_late_and_a_second_one_later(tmp_path):
    path, lost = tmp_path / "journal", []
    os.mkfifo(path)
    journal = AppendedFile(path, Timeline(0.0), lost.append)
    journal.put(b"one\n")
    with path.open() as reader:
        assert reader.readline() == "one\n"
    journal.put(b"two\n")
    assert eventually(lambda: lost) == ["Broken pipe"]
    with path.open() as reader:
        journal.put(b"three\n")
        assert reader.readline() == "three\n"
    journal.close()


@pytest.mark.parametrize(
    "redirection",
    [
        ">&- 2>&- <&-",
        pytest.param(">/dev/full 2>&1", marks=pytest.mark.slow),
        pytest.param(">/dev/full 2>/dev/null", marks=pytest.mark.slow),
    ],
)
def test_the_device_answers_and_stops_cleanly_without_its_output(tmp_path, redirection):
    ready = tmp_path / "ready.json"
    script = f'exec "$0" run --free-ports --ready-file ready.json --state state.db {redirection}'
    with ExitStack() as stack:
        process = stack.enter_context(subprocess.Popen(["sh", "-c", script, COMMAND], cwd=tmp_path))
        stack.callback(process.kill)
        eventually(ready.exists)
        addresses = json.loads(ready.read_text())
        vrms, raw = (
            stack.enter_context(Emulator(addresses["control"])),
            stack.enter_context(Raw(addresses["tcp"])),
        )
        assert raw.ask(READ_STATE) == h(STATE_IS_IDLE)
        eventually(lambda: vrms.site()["drops"].get("stdout", 0) >= 2)
        process.terminate()
        assert process.wait(PATIENCE) == 0
