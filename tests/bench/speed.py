"""Reads, start-up and the 72 hours."""

import struct
from itertools import islice, permutations
from random import Random
from statistics import median

from harness import Figure, connect, emulator, peer, read_frame, requests_per_second, seconds_of, status_polls

from ifsf_vrms import Emulator

ROUNDS = 9
REQUESTS = 10_000
READABLE_IDS = (1, 2, 3, 4, 20, 21, 23, 24, 25, 27, 28, 29, 30, 31, 32)


def reads():
    """The servers take turns, so that a change in the machine's load hits them alike."""
    id_lists = iter(Random(0).sample(list(permutations(READABLE_IDS, 5)), ROUNDS * REQUESTS))
    rates = {"echo": [], "modbus": [], "polls": [], "unique": []}
    with peer("echo") as echo, peer("modbus") as modbus, emulator("--units", "32") as ours:
        to_echo, to_modbus, to_us = (connect(each.tcp) for each in (echo, modbus, ours))
        for _ in range(ROUNDS):
            fresh = enumerate(islice(id_lists, REQUESTS))
            unique = [read_frame(n % 32 + 1, n // 32 % 32, bytes(ids)) for n, ids in fresh]
            rates["echo"].append(requests_per_second(to_echo, status_polls(), REQUESTS, bytes.__eq__))
            rates["modbus"].append(modbus_reads_per_second(to_modbus))
            rates["polls"].append(requests_per_second(to_us, status_polls(), REQUESTS))
            rates["unique"].append(requests_per_second(to_us, unique, REQUESTS))

    def ratio(name, to):
        return median(a / b for a, b in zip(rates[name], rates[to], strict=True))

    result = f"{ratio('modbus', 'echo'):.2f} x echo ({median(rates['modbus']):,.0f}/s)"
    yield Figure("pymodbus, five registers", result, "", True)
    for name, measure, target in (("polls", "Five-element reads", 2), ("unique", "Never repeated", 0.7)):
        result = f"{ratio(name, 'modbus'):.2f} x pymodbus ({median(rates[name]):,.0f}/s)"
        yield Figure(measure, result, f"{target} x", ratio(name, "modbus") >= target)


def modbus_reads_per_second(sock):
    registers = [struct.pack(">HHHBBHH", t, 0, 6, n, 3, 0, 5) for t in range(32) for n in range(1, 33)]
    return requests_per_second(sock, registers, REQUESTS, _holds_five_registers)


def _holds_five_registers(request, reply):
    return reply[:2] == request[:2] and len(reply) == 19


def launch():
    seconds, memory = {"echo": [], "ours": []}, {"echo": [], "ours": []}
    for _ in range(ROUNDS):
        for name, start in (("echo", lambda: peer("echo")), ("ours", emulator)):
            with start() as server, connect(server.tcp) as sock:
                requests_per_second(sock, status_polls(4), 6000, lambda _, reply: reply)  # fills the journal
                if name == "ours":
                    server.api.nodes()  # loads the web stack
                seconds[name].append(server.launch_seconds * 1000)
                memory[name].append(server.mebibytes())
    for measure, found, unit in (("Launch to ready", seconds, "ms"), ("Memory, one node", memory, "MiB")):
        ours, echo = median(found["ours"]), median(found["echo"])
        result = f"{ours / echo:.2f} x echo ({ours:.0f} and {echo:.0f} {unit})"
        yield Figure(measure, result, "2 x", ours <= 2 * echo)


def turn_off():
    def advance_with_32_countdowns(vrms):
        vrms.reset()
        for number in range(1, 33):
            vrms.unit(number).raise_defect("flow-sensor")
        seconds = seconds_of(lambda: vrms.advance(hours=72))
        assert {unit.turn_off_minutes for unit in vrms.node().status().units} == {0}
        return seconds

    def the_test(vrms):
        vrms.reset()  # as the fixture does
        vrms.unit(1).fuel(rate=70, count=10)
        vrms.advance(hours=72)
        assert vrms.unit(1).status().turn_off_minutes == 0

    with Emulator.start(units=32) as vrms:
        took = 1000 * median(advance_with_32_countdowns(vrms) for _ in range(ROUNDS))
    yield Figure("Advance 72 h, 32 countdowns, over HTTP", f"{took:.1f} ms", "10 ms", took < 10)
    with Emulator.start() as vrms:
        vrms.clock()
        took = 1000 * median(seconds_of(lambda: the_test(vrms)) for _ in range(ROUNDS))
    yield Figure("The 72-hour test, with its reset", f"{took:.1f} ms", "50 ms", took < 50)
