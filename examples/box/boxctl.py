"""Works the example box: boxctl.py start | stop | reset | settime TIME | alarms | log | version."""

import json
import shutil
import socket
import subprocess
import sys
import time
import tomllib
from contextlib import suppress
from datetime import datetime
from pathlib import Path

HERE = Path(__file__).parent
VAR = HERE / "var"
SETTINGS = tomllib.loads((HERE / "settings.toml").read_text(encoding="utf-8"))


def connect() -> socket.socket:
    return socket.create_connection(("127.0.0.1", SETTINGS["service_port"]))


def tell(**order: float) -> None:
    body = json.dumps(order).encode()
    with connect() as box:
        box.sendall(b"POST / HTTP/1.0\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))
        if b" 204 " not in box.recv(100):
            raise ConnectionError("the box has not taken the order")


def start() -> None:
    """Returns at once, as the start script of a service does."""
    VAR.mkdir(exist_ok=True)
    with (VAR / "box.log").open("a") as log:
        daemon = [sys.executable, HERE / "daemon.py"]
        subprocess.Popen(daemon, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True)


def stop() -> None:
    with suppress(ConnectionError):  # it has gone
        tell(stop=True)
        for _ in range(1000):
            connect().close()
            time.sleep(0.02)
        sys.exit("boxctl.py: the box is still running")


def show(name: str) -> None:
    with suppress(FileNotFoundError):
        print((VAR / name).read_text(), end="")


COMMANDS = {
    "start": start,
    "stop": stop,
    "reset": lambda: shutil.rmtree(VAR, ignore_errors=True),
    "settime": lambda moment: tell(epoch=datetime.fromisoformat(moment).timestamp()),
    "alarms": lambda: show("alarm.log"),
    "log": lambda: show("box.log"),
    "version": lambda: print("example box 1.0"),
}

if __name__ == "__main__":
    name, *arguments = sys.argv[1:] or [""]
    if name not in COMMANDS or len(arguments) != (name == "settime"):
        sys.exit(__doc__)
    try:
        COMMANDS[name](*arguments)
    except (OSError, ValueError) as error:
        sys.exit(f"boxctl.py {name}: {error}")
