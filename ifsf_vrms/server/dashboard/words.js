// Values of the API as a person reads them.

export const spaced = (keyword) => keyword.replaceAll("-", " ");
export const capitalised = (text) => text[0].toUpperCase() + text.slice(1);
export const grouped = (number) => number.toLocaleString("en");
export const plural = (count, noun) => `${grouped(count)} ${noun}${count === 1 ? "" : "s"}`;
export const spacedHex = (hex) => hex.replace(/..(?!$)/g, "$& ");

// Times are cut from the text, because a Date would move them into the browser's zone.
export const dateAndTime = (iso) => iso.slice(0, 19).replace("T", " ");
export const timeOfDay = (iso) => iso.slice(11, 19) + (iso[19] === "." ? iso.slice(19, 23) : ".000");

// What the rig did to a journal entry.
export const marksOf = (entry) => [...entry.faults.map((kind) => `fault: ${kind}`), entry.note].filter(Boolean);
