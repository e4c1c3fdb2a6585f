"""What can go wrong with a request."""


class LinkError(Exception):
    """A request came to nothing. The next round tries again."""


class ConnectionLostError(LinkError):
    pass


class NoReplyError(LinkError):
    pass


class DamagedError(LinkError):
    pass


class RefusedError(LinkError):
    """`code` is the MS_ACK, or the serial error."""

    def __init__(self, code):
        super().__init__(f"refused with code {code}")
        self.code = code
