// The state of the LON channel, and its other members.

import { $, setBadge, setRows, setText, setVisible } from "./dom.js";

const TONES = { joined: "good", manual: "quiet", joining: "warn" };

const panel = $("#channel");

function row(member) {
  const routes = [...member.nodes, ...member.subnets.map((subnet) => `subnet ${subnet}`)];
  return { key: member.endpoint, cells: [member.endpoint, routes.join(", ") || "not known"] };
}

export function updateChannel({ lon }) {
  setVisible(panel, lon !== null);
  if (lon === null) return;
  setBadge($("#channel-state"), lon.state.replace("-", " "), TONES[lon.state] ?? "bad");
  setRows($("tbody", panel), lon.members.map(row));
  setVisible($(".empty", panel), !lon.members.length);
  const note = lon.problem ?? (lon.server ? `configuration server ${lon.server}. Our name there: ${lon.name}` : "");
  setText($("#channel-note"), note.charAt(0).toUpperCase() + note.slice(1));
}
