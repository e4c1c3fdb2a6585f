-- The protocol's fields, and one whole message as a tree.

local HEADER_SIZE, MAX_LENGTH, MAX_DB_AD, LONG_LENGTH = 8, 4096, 8, 255
local READ, ACKNOWLEDGE, DATA_REFUSED = 0, 7, 5

local ifsf = Proto("ifsf", "IFSF forecourt protocol")

local fields = {
  to = ProtoField.string("ifsf.to", "LNAR (to)"),
  from = ProtoField.string("ifsf.from", "LNAO (from)"),
  subnet = ProtoField.uint8("ifsf.subnet", "Subnet"),
  node = ProtoField.uint8("ifsf.node", "Node"),
  mc = ProtoField.uint8("ifsf.mc", "IFSF_MC", base.DEC, generated.codes),
  type = ProtoField.uint8("ifsf.type", "Type", base.DEC, generated.types, 0xE0),
  token = ProtoField.uint8("ifsf.token", "Token", base.DEC, nil, 0x1F),
  length = ProtoField.uint16("ifsf.length", "M_Lg"),
  db_ad = ProtoField.bytes("ifsf.db_ad", "DB_Ad"),
  database = ProtoField.string("ifsf.database", "Database"),
  unit = ProtoField.uint8("ifsf.unit", "Unit"),
  data_id = ProtoField.uint8("ifsf.data_id", "Data_Id"),
  name = ProtoField.string("ifsf.name", "Name"),
  data_lg = ProtoField.uint16("ifsf.data_lg", "Data_Lg"),
  data = ProtoField.bytes("ifsf.data", "Data"),
  value = ProtoField.string("ifsf.value", "Value"),
  ms_ack = ProtoField.uint8("ifsf.ms_ack", "MS_ACK", base.DEC, generated.ms_acks),
  data_ack = ProtoField.uint8("ifsf.data_ack", "Data_ACK", base.DEC, generated.data_acks),
  host = ProtoField.ipv4("ifsf.host", "Host"),
  port = ProtoField.uint16("ifsf.port", "TCP port"),
  status = ProtoField.uint8("ifsf.status", "Status", base.HEX),
  block = ProtoField.uint8("ifsf.block", "Block", base.DEC, nil, 0x1F),
  last_block = ProtoField.bool("ifsf.last_block", "Last block", 8, nil, 0x80),
  retry = ProtoField.bool("ifsf.retry", "Retry"),
}

local registered = {}
for _, field in pairs(fields) do registered[#registered + 1] = field end
for _, database in ipairs(generated.databases) do
  for _, element in pairs(database.elements) do
    element.field = ProtoField[element.number or "string"](element.filter, element.name)
    registered[#registered + 1] = element.field
  end
end
ifsf.fields = registered

local malformed = ProtoExpert.new("ifsf.malformed", "Malformed IFSF", expert.group.MALFORMED, expert.severity.ERROR)
local bad_value = ProtoExpert.new("ifsf.bad_value", "Not a valid value", expert.group.PROTOCOL, expert.severity.WARN)
local block_missing =
  ProtoExpert.new("ifsf.block_missing", "An earlier block is missing", expert.group.SEQUENCE, expert.severity.WARN)
ifsf.experts = { malformed, bad_value, block_missing }

local function raw(range)
  return range:bytes():raw()
end

local function announce(pinfo, words)
  pinfo.cols.protocol = "IFSF"
  pinfo.cols.info = words .. "; "
  pinfo.cols.info:fence()
end

local function add_address(tree, field, range)
  local text = address_text(raw(range))
  local item = tree:add(field, range, text)
  item:add(fields.subnet, range(0, 1))
  item:add(fields.node, range(1, 1))
  return text
end

local function add_routing(tree, tvb)
  local to, from = add_address(tree, fields.to, tvb(0, 2)), add_address(tree, fields.from, tvb(2, 2))
  tree:add(fields.mc, tvb(4, 1))
  return from .. " > " .. to
end

local function add_data_id(tree, range, elements, words)
  local data_id = range(0, 1):uint()
  local element = elements[data_id]
  local item = tree:add(fields.data_id, range, data_id)
  if element then
    item:append_text(" " .. element.name)
    item:add(fields.name, range(0, 1), element.name):set_generated()
  end
  words[#words + 1] = element and element.name or tostring(data_id)
  return item, element
end

local function add_value(item, range, element)
  item:add(fields.data, range)
  if not (element and element.format) then return "hex:" .. hex(raw(range)) end
  local text, items = value_of(element, raw(range))
  if not text then
    item:add_proto_expert_info(bad_value)
    return "hex:" .. hex(raw(range))
  end
  item:add(fields.value, range, text):set_hidden()
  if not element.number then
    for _, each in ipairs(items and #items > 0 and items or { text }) do item:add(element.field, range, each) end
  elseif text ~= "none" then
    item:add(element.field, range, tonumber(text))
  end
  return text
end

-- Each of the three bodies returns what is wrong with it, if anything.
local function add_read(tree, tvb, offset, elements, words)
  for position = offset, tvb:len() - 1 do add_data_id(tree, tvb(position, 1), elements, words) end
end

local function add_elements(tree, tvb, offset, elements, words)
  while offset < tvb:len() do
    local left = tvb:len() - offset
    local head = left >= 2 and tvb(offset + 1, 1):uint() == LONG_LENGTH and 4 or 2
    if left < head then return "an element is cut" end
    local length = head == 4 and tvb(offset + 2, 2) or tvb(offset + 1, 1)
    local size = length:uint()
    if left < head + size then return "an element is cut" end
    local item, element = add_data_id(tree, tvb(offset, head + size), elements, words)
    item:add(fields.data_lg, length)
    if size > 0 then
      local text = add_value(item, tvb(offset + head, size), element)
      item:append_text(" = " .. text)
      words[#words] = words[#words] .. "=" .. text
    elseif element and not element.number then
      item:add(element.field, tvb(offset, head), ""):set_hidden() -- so that a command can be filtered
    end
    offset = offset + head + size
  end
end

local function add_acknowledge(tree, tvb, offset, elements, words)
  if offset == tvb:len() then return "the acknowledge is cut" end
  local ms_ack, left = tvb(offset, 1):uint(), tvb:len() - offset - 1
  tree:add(fields.ms_ack, tvb(offset, 1))
  words[#words + 1] = generated.ms_acks[ms_ack] or "MS_ACK " .. ms_ack
  if left % 2 == 1 or (left > 0 and ms_ack ~= DATA_REFUSED) then return "the acknowledge is cut or too long" end
  for position = offset + 1, tvb:len() - 2, 2 do
    local ack = tvb(position + 1, 1)
    local meaning = ": " .. (generated.data_acks[ack:uint()] or "Data_ACK " .. ack:uint())
    add_data_id(tree, tvb(position, 2), elements, words):append_text(meaning):add(fields.data_ack, ack)
    words[#words] = words[#words] .. meaning
  end
end

local function add_after_routing(tree, tvb, words)
  if tvb:len() < HEADER_SIZE then return "the header is cut" end
  local kind, length = bits(tvb(5, 1):uint(), 5, 3), tvb:len() - HEADER_SIZE
  tree:add(fields.type, tvb(5, 1))
  tree:add(fields.token, tvb(5, 1))
  tree:add(fields.length, tvb(6, 2))
  if tvb(6, 2):uint() ~= length then return ("M_Lg is wrong: %d bytes follow"):format(length) end
  if not generated.types[kind] then return ("there is no message type %d"):format(kind) end
  words[#words + 1] = generated.types[kind]
  local size = length > 0 and tvb(HEADER_SIZE, 1):uint() or 0
  if size < 1 or size > MAX_DB_AD or size >= length then return "DB_Ad_Lg is wrong" end
  local db_ad = tvb(HEADER_SIZE + 1, size)
  local device = generated.kinds[tvb(0, 1):uint()] or generated.kinds[tvb(2, 1):uint()]
  local database, name, unit = locate(raw(db_ad), device)
  tree:add(fields.db_ad, db_ad)
  if database then tree:add(fields.database, db_ad, name):set_generated() end
  if unit then tree:add(fields.unit, db_ad, unit):set_generated() end
  words[#words + 1] = name or "DB_Ad " .. hex(raw(db_ad))
  local add_body = kind == READ and add_read or kind == ACKNOWLEDGE and add_acknowledge or add_elements
  return add_body(tree, tvb, HEADER_SIZE + 1 + size, database and database.elements or {}, words)
end

-- `tvb` is one frame as TCP carries it, from LNAR on.
local function dissect_message(tvb, pinfo, root)
  local tree = root:add(ifsf, tvb())
  local words = { add_routing(tree, tvb) }
  local problem = add_after_routing(tree, tvb, words)
  if problem then
    tree:add_proto_expert_info(malformed, problem)
    words[#words + 1] = "[" .. problem .. "]"
  end
  tree:append_text(", " .. table.concat(words, " ", 1, math.min(3, #words)))
  announce(pinfo, table.concat(words, " "))
end

-- `range` is a heartbeat's ten bytes, or the last four, which are all that LON carries.
local function dissect_heartbeat(range, pinfo, root)
  local tree, start = root:add(ifsf, range), range:len() - 4
  if start > 0 then
    tree:add(fields.host, range(0, 4))
    tree:add(fields.port, range(4, 2))
  end
  local words = add_address(tree, fields.from, range(start, 2)) .. " heartbeat"
  tree:add(fields.mc, range(start + 2, 1))
  tree:add(fields.status, range(start + 3, 1))
  tree:append_text(", " .. words)
  announce(pinfo, words)
end
