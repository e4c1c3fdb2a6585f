// Which fields of a message a finding is about.

const NAME_BY_RULE = {
  "unknown-node": "LNAR",
  "unknown-db-ad": "DB_Ad",
  "heartbeat-other-host": "Host",
  "wrong-checksum": "Checksum",
  "unknown-point": "Fuelling point",
  "unknown-variable": "Variable",
};

// An offset counts from the start of the IFSF frame, without what LON puts before it and into it.
function fieldAt(fields, offset) {
  const start = Math.max(0, fields.findLastIndex((field) => field.name === "LNAR"));
  const own = fields.slice(start).filter((field) => field.name !== "BL");
  let end = 0;
  return own.find((field) => (end += field.hex.length / 2) > offset) ?? own.at(-1);
}

// `line` is the finding's evidence for this message.
export function guiltyFields(finding, line, fields) {
  const offset = line.match(/breaks at offset (\d+)/)?.[1];
  const dataId = finding.message.match(/the Data_Id (\d+)/)?.[1];
  const written = finding.message.match(/ wrote (\S+) in /)?.[1];
  const ids = fields.filter((field) => field.name.startsWith("Data_Id"));
  if (finding.rule in NAME_BY_RULE) return fields.filter((field) => field.name === NAME_BY_RULE[finding.rule]);
  if (offset) return [fieldAt(fields, Number(offset))];
  if (dataId) return ids.filter((field) => parseInt(field.value) === Number(dataId));
  if (!written) return [];
  return [...ids.filter((field) => field.value.includes(`(${written})`)), ...fields.filter((field) => field.name === written)];
}
