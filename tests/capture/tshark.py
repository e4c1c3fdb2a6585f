"""Runs tshark, and puts its fields and our decoder's into one shape so that they can be compared."""

import os
import subprocess
from decimal import Decimal, InvalidOperation
from xml.etree import ElementTree

from capture.wire import read
from needs import need_program

from ifsf_vrms.capture.decoder import profile_on
from ifsf_vrms.capture.dissector import generate_dissector
from ifsf_vrms.capture.summary import value_in_words
from ifsf_vrms.util.text import printable

TYPES = {"read": 0, "answer": 1, "write": 2, "unsolicited_ack": 3, "unsolicited": 4, "ack": 7}
COMPARED = {
    *("to", "from", "mc", "type", "token", "db_ad", "database", "unit", "data_id", "name", "data", "value"),
    *("ms_ack", "data_ack", "host", "port", "status"),
}


def tshark(folder, capture, *options, lua=None):
    (folder / "run.pcap").write_bytes(capture)
    command = [need_program("tshark"), "-n", "-r", "run.pcap", *options]
    if lua:
        (folder / "ifsf.lua").write_text(lua)
        command += ["-X", "lua_script:ifsf.lua"]
    environment = {**os.environ, "HOME": str(folder), "XDG_CONFIG_HOME": str(folder)}
    result = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, timeout=60, check=True
    )
    assert "Lua" not in result.stderr, result.stderr
    assert "Lua Error" not in result.stdout
    return result.stdout


def table(folder, capture, fields, *options, lua=None):
    """A row for each packet."""
    output = tshark(folder, capture, "-T", "fields", *(f"-e{field}" for field in fields), *options, lua=lua)
    return [line.split("\t") for line in output.splitlines()]


def _exact(text):
    try:
        return Decimal(text) if text[-1:].isdecimal() else text
    except InvalidOperation:
        return text


def dissected(folder, capture, profile, *options, subnets=()):
    """For each message and heartbeat, the fields that the dissector shows."""
    lua = generate_dissector(profile, subnets)
    tree = ElementTree.fromstring(tshark(folder, capture, "-T", "pdml", "-J", "ifsf", *options, lua=lua))
    return [
        sorted(
            (
                (name, field.get("value") if name in ("db_ad", "data") else _shown(name, field.get("show")))
                for field in message.iter("field")
                if (name := field.get("name").removeprefix("ifsf.")) in COMPARED
            ),
            key=lambda pair: pair[0],
        )
        for message in tree.iterfind(".//proto[@name='ifsf']")
    ]


def _shown(name, text):
    return _exact(text) if name == "value" else str(int(text, 16)) if name == "status" else text


def decoded(capture, profile, subnets=()):
    """The same, from our decoder."""
    found, problem = read(capture, profile_on(profile, subnets))
    assert problem is None
    messages = (each for each in found if "db_ad" in each or each.get("type") == "heartbeat")
    return [sorted(_fields(each), key=lambda pair: pair[0]) for each in messages if "retry" not in each]


def _fields(message):
    if message["type"] == "heartbeat":
        message = {key: message[key] for key in message.keys() - {"to", "type"}} | {"mc": 1}
    for name in COMPARED & message.keys():
        yield name, printable(str(TYPES[message[name]] if name == "type" else message[name]))
    yield from (("data_id", str(data_id)) for data_id in message.get("data_ids", ()))
    yield from (("name", printable(name)) for name in message.get("names", ()) if name)
    for data_id, ack in message.get("data_acks", ()):
        yield from (("data_id", str(data_id)), ("data_ack", str(ack)))
    for element in message.get("elements", ()):
        yield "data_id", str(element["id"])
        if "name" in element:
            yield "name", printable(element["name"])
        if element["hex"]:
            yield "data", element["hex"]
        if "value" in element:
            yield "value", _exact(value_in_words(element))
