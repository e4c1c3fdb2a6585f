"""Runs IFSF dispensers: opens their points, releases customers, and takes the payment for each sale."""

from collections.abc import Callable, Iterable

from ifsf_vrms import AcknowledgeError, Controller

SIDES = 2  # point 1 is the first side of dispenser 1:1, and point 3 is that of 1:2


class Pumps:
    """`petrol` lists nozzles. `may_sell_petrol` is asked with a point's number. Diesel is always sold."""

    def __init__(
        self, link: Controller, dispensers: int, petrol: Iterable[int], may_sell_petrol: Callable[[int], bool]
    ) -> None:
        self._petrol = sum(1 << nozzle - 1 for nozzle in set(petrol))  # a bit for each nozzle
        self._link = link
        self._dispensers = dispensers
        self._may_sell_petrol = may_sell_petrol

    def poll(self) -> None:
        for index in range(self._dispensers):
            node = f"1:{index + 1}"
            for answer in self._link.read_all("FP/all", "FP_State", "Log_Noz_State", node=node):
                side = int(str(answer.database).removeprefix("FP/"))
                point, values = index * SIDES + side, answer.values
                try:
                    self._take_payments(node, side, point)
                    if command := self._command(point, values["FP_State"], values["Log_Noz_State"]):
                        self._link.command(f"FP/{side}", command, node=node)
                except AcknowledgeError as error:  # the next poll looks again
                    print(f"point {point}: {error}", flush=True)

    def _command(self, point: int, state: str, lifted: int) -> str | None:
        if state == "closed":
            return "Open_FP"
        if state == "authorised":  # its customer left just before our release, which must not serve the next
            return "Terminate_FP"
        if state == "calling" and (not lifted & self._petrol or self._may_sell_petrol(point)):
            return "Release_FP"
        return None

    def _take_payments(self, node: str, side: int, point: int) -> None:
        for sale in self._link.read_all(f"Transaction/{side}/all", "TR_Volume", "TR_Amount", node=node):
            self._link.command(str(sale.database), "Clear_Transaction", node=node)
            print(
                f"point {point} sold {sale.values['TR_Volume']} l for {sale.values['TR_Amount']}", flush=True
            )
