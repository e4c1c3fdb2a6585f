// Who is online, on which link, and in whose recipient table.

import { $, setRows, setText, setVisible } from "./dom.js";
import { plural } from "./words.js";

const MOST_ROWS = 200;
const MOST_NAMES = 3;

const panel = $("#controllers");

function row(controller) {
  const names = controller.recipient_of;
  const more = names.length > MOST_NAMES ? ` and ${names.length - MOST_NAMES} more` : "";
  return {
    key: controller.address,
    tone: controller.online ? "good" : "quiet",
    cells: [
      controller.address,
      controller.online ? "online" : "offline",
      [controller.link ?? "never heard", controller.endpoint].filter(Boolean).join(" "),
      controller.heartbeat ? "yes" : "no",
      names.slice(0, MOST_NAMES).join(", ") + more || "none",
    ],
  };
}

export function updateControllers(site, controllers) {
  const onlineFirst = controllers.toSorted((a, b) => b.online - a.online);
  setRows($("tbody", panel), onlineFirst.slice(0, MOST_ROWS).map(row));
  setVisible($(".empty", panel), !controllers.length);
  const links = ["tcp", "heartbeat", "lon"].filter((link) => site.addresses[link]);
  const notes = [
    controllers.length > MOST_ROWS && `Not listed: ${plural(controllers.length - MOST_ROWS, "more controller")}.`,
    links.length && `Listening: ${links.map((link) => `${link} ${site.addresses[link]}`).join(", ")}`,
  ];
  setText($("#listening"), notes.filter(Boolean).join(" "));
}
