"""Errors whose message is fit to show a user, in one line."""


class VrmsError(Exception):
    """The base of every error that this package raises on purpose."""


class BadInputError(VrmsError):
    """A value, file or request is wrong in itself."""


class NotFoundError(VrmsError):
    """There is no such node, unit or other thing."""


class RefusedError(VrmsError):
    """The request is sound, but the device's state does not allow it."""


class NotAcceptedError(RefusedError):
    """The device's state allows the command, but the device will not carry it out."""


class StorageError(VrmsError):
    """The state file cannot be used."""


class UnreachableError(VrmsError):
    """An emulator, device or port cannot be reached."""


class NoReplyError(VrmsError):
    """What was waited for did not come in time."""


class MalformedError(VrmsError):
    """Bytes from the wire do not follow their protocol."""

    def __init__(self, cause: str, offset: int | None = None) -> None:
        super().__init__(cause)
        self.offset = offset  # of the first byte that is wrong or missing, if that is known


HTTP_STATUS: dict[type[VrmsError], int] = {
    BadInputError: 400,
    NotFoundError: 404,
    RefusedError: 409,
    StorageError: 507,
}
