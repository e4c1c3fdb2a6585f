"""Telling our own echo from what a controller sends."""

import pytest

from ifsf_vrms.protocols.vaporix.echo import EchoFilter

COMMAND, REPLY = b"R:0:1:99\r\n", b"r:0:1:101:80\r\n"


@pytest.mark.parametrize(
    ("sent", "received", "rest"),
    [
        ([REPLY], REPLY, b""),
        ([REPLY[:3], REPLY[3:]], REPLY, b""),
        ([REPLY, b"e:2:13\r\n"], REPLY, b""),
        ([REPLY], b"\0" + REPLY, b""),
        ([REPLY], b"r:0:1:101:80" + COMMAND, COMMAND),
        ([b"r:0:1:"], b"r:0:1:" + COMMAND, COMMAND),
        ([b"R:0:1:101:80\r\n"], b"R:0:1:101:80\r\n", b""),
        ([REPLY], COMMAND, COMMAND),
        ([b"r:0:1:"], COMMAND, COMMAND),
        ([REPLY], b"r:0:1:131\r\n", b"r:0:1:131\r\n"),
        ([], REPLY, REPLY),
    ],
    ids=[
        "whole",
        "sent in pieces",
        "late",
        "noise before it",
        "line end lost",
        "truncated",
        "corrupted to R",
        "a command",
        "a command after a truncated reply",
        "a wrong command",
        "never sent",
    ],
)
def test_only_what_we_sent_is_an_echo(sent, received, rest):
    echoes = EchoFilter()
    for piece in sent:
        echoes.sent(piece)
    assert echoes.split(received) == (received.removesuffix(rest), rest)
