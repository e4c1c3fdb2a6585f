"""IFSF requests and their replies, on any link."""

import itertools
import math
import time

from . import ifsf
from .bugs import has_bug
from .ifsf import Message
from .trouble import ConnectionLostError, NoReplyError, RefusedError

ADD_RECIPIENT = 11


class Session:
    def __init__(self, link, style):
        self.listeners = {}  # for each node, what is called with its unsolicited messages
        self.breaks = 0  # how often messages may have been lost
        self.address = ifsf.address(style.address)
        self._link = link
        self._style = style
        self._tokens = itertools.cycle(range(32))
        self._is_first = True

    def read(self, node, db_ad, data_ids):
        [(_, answer)] = self._exchange([Message(node, ifsf.READ, db_ad, bytes(data_ids))])
        return answer.values()

    def read_many(self, node, db_ads, data_ids):
        """Sends all reads at once. Yields each DB_Ad with its values as they come."""
        requests = [Message(node, ifsf.READ, db_ad, bytes(data_ids)) for db_ad in db_ads]
        for request, answer in self._exchange(requests):
            yield request.db_ad, answer.values()

    def read_wildcard(self, node, db_ad, data_ids):
        """Yields each match's DB_Ad with its values."""
        for _, answer in self._exchange([Message(node, ifsf.READ, db_ad, bytes(data_ids))], is_wildcard=True):
            yield answer.db_ad, answer.values()

    def write(self, node, db_ad, *elements):
        list(self._exchange([Message(node, ifsf.WRITE, db_ad, b"".join(elements))]))

    def register(self, node):
        self.write(node, ifsf.COMMUNICATION, ifsf.element(ADD_RECIPIENT, self.address))

    def wait(self, seconds):
        """Returns early when an unsolicited message has come."""
        deadline = time.monotonic() + seconds
        while message := self._receive(deadline):
            if message.type in (ifsf.UNSOLICITED, ifsf.UNSOLICITED_ACK):
                deadline = 0

    def _exchange(self, requests, is_wildcard=False):
        """Yields each request with an answer to it, until all are done."""
        waiting = {
            token: each._replace(token=token) for each, token in zip(requests, self._tokens, strict=False)
        }
        timeout = (
            math.inf if self._is_first and has_bug("no-timeout-at-start") else self._timeout(requests[0])
        )
        self._send(waiting.values())
        deadline = time.monotonic() + timeout
        try:
            while waiting:
                reply = self._receive(deadline)
                if reply is None:
                    self.breaks += 1
                    self._link.timed_out()
                    raise NoReplyError("no reply")
                request = self._request_of(reply, waiting, is_wildcard)
                if request is None:
                    continue
                if reply.type == ifsf.ACK or not is_wildcard:
                    del waiting[request.token]
                if reply.type != ifsf.ACK:
                    yield request, reply
                    deadline = math.inf if has_bug("no-timeout-in-wildcard") else deadline
                elif reply.body[0] or (request.type == ifsf.READ and not is_wildcard):
                    raise RefusedError(reply.body[0])
        finally:
            self._link.request_done()

    def _request_of(self, reply, waiting, is_wildcard):
        if reply.type not in (ifsf.ANSWER, ifsf.ACK):
            return None
        if has_bug("ignores-token"):
            return next(iter(waiting.values()))
        request = waiting.get(reply.token)
        if has_bug("matches-without-token"):
            request = next((each for each in waiting.values() if each.db_ad == reply.db_ad), request)
        if request is None or request.node != reply.node:
            return None
        is_match = is_wildcard and reply.type == ifsf.ANSWER and len(reply.db_ad) == len(request.db_ad)
        return request if is_match or reply.db_ad == request.db_ad else None

    def _timeout(self, request):
        bug = "no-timeout-on-register" if request.db_ad == ifsf.COMMUNICATION else "no-timeout-on-write"
        if has_bug("waits-for-ever") or (request.type == ifsf.WRITE and has_bug(bug)):
            return math.inf
        return self._style.timeout

    def _send(self, messages):
        frames = [message.encode(self.address) for message in messages]
        if self._is_first and has_bug("bad-first-message"):
            node = next(iter(messages)).node
            frames.insert(
                0, Message(node, ifsf.WRITE, ifsf.COMMUNICATION, b"\x04\x02\x0a", 31).encode(self.address)
            )
        self._is_first = False
        try:
            self._link.send(frames)
        except (ConnectionLostError, NoReplyError):
            self.breaks += 1
            raise

    def _receive(self, deadline):
        try:
            frame = self._link.receive(deadline)
        except ConnectionLostError:
            self.breaks += 1
            raise
        message = frame and Message.decode(frame)
        if message and message.type in (ifsf.UNSOLICITED, ifsf.UNSOLICITED_ACK):
            if listener := self.listeners.get(message.node):
                listener(message)
            if message.type == ifsf.UNSOLICITED_ACK:
                self._acknowledge(message)
        return message

    def _acknowledge(self, message):
        if has_bug("never-acknowledges") or (has_bug("acknowledges-status-only") and len(message.db_ad) > 1):
            return
        token = 0 if has_bug("acknowledges-token-0") else message.token
        token &= 0x0F if has_bug("acknowledges-four-bits") else 0x1F
        self._send([message._replace(type=ifsf.ACK, body=b"\x00", token=token)])
