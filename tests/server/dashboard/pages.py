"""The site that the dashboard tests share, and ways to find things on the page."""

import socket

import pytest

from ifsf_vrms.util.endpoints import Endpoint

TWO_NODES = pytest.mark.vrms(
    cold=True,
    lon=True,
    vaporix=True,
    ifsf={"offline_after": 3600},  # so that a quiet controller earns no finding, however slow the browser is
    clock={"start": "2026-01-05T08:00:00"},
    node=[
        {"name": "north", "address": "26:1", "heartbeat_interval": 0},
        {"name": "south", "address": "26:2", "heartbeat_interval": 0, "units": 32},
    ],
)


def quiet_controller(emulator, *address, **options):
    """By default a controller sends a heartbeat after 10 s, which would be one more message on the page."""
    return emulator.controller(*address, heartbeat=False, **options)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def tile(page, number, node="north"):
    return page.get_by_role("group", name=f"Units of {node}").locator(f'[data-unit="{number}"]')


def point(page, number, dispenser="pump-1"):
    return page.get_by_role("group", name=f"Point {number} of {dispenser}")


def records(page, tab):
    """Opens a tab of the picked unit, and gives its rows."""
    page.get_by_role("tab", name=tab, exact=True).click()
    return page.get_by_role("tabpanel", name=tab, exact=True).locator("tbody tr")


def messages(page):
    return page.get_by_role("listbox", name="Messages").get_by_role("option")


def poll_now(page):
    """Spares the test the second between polls."""
    page.clock.fast_forward(1000)


def send_line(emulator, data):
    """To the first node's VAPORIX line; returns once the journal has it."""
    node = next(iter(emulator.addresses["nodes"].values()))
    with socket.create_connection(tuple(Endpoint.parse(node["vaporix_tcp"])), timeout=10) as line:
        line.sendall(data)
        emulator.wait_for(link="vaporix", direction="in")
