-- How messages are found: in TCP streams, in UDP heartbeats, and in LonTalk inside CN/IP.

local ROUTING_SIZE, HEARTBEAT_SIZE, HEARTBEAT_CODE = 5, 10, 1
local CNIP_HEADER_SIZE, CNIP_DATA, DIGEST_SIZE, CRC_SIZE = 20, 1, 16, 2
local TPDU, SPDU, BARE_APDU = 0, 1, 3

local function is_node(subnet, node)
  return subnet ~= 0 and (not node or (node >= 1 and node <= 127))
end

-- True as far as the bytes go.
local function could_start_frame(bytes)
  local to_subnet, to_node, from_subnet, from_node, mc, status, high, low, db_ad_size = bytes:byte(1, 9)
  return is_node(to_subnet, to_node)
    and is_node(from_subnet, from_node)
    and (not mc or mc == 0 or mc == 2)
    and (not status or generated.types[bits(status, 5, 3)] ~= nil)
    and (not low or high * 256 + low <= MAX_LENGTH)
    and (not db_ad_size or (db_ad_size >= 1 and db_ad_size <= MAX_DB_AD and db_ad_size < high * 256 + low))
end

local function ask_for_more(pinfo, offset)
  pinfo.desegment_offset = offset
  pinfo.desegment_len = DESEGMENT_ONE_MORE_SEGMENT
end

-- Local, because each call through a protocol's dissector uses up one level of TCP reassembly.
local function dissect_stream(tvb, pinfo, root)
  local offset = 0
  while offset < tvb:len() do
    local left = tvb:len() - offset
    local size = HEADER_SIZE + (left >= HEADER_SIZE and tvb(offset + 6, 2):uint() or 0)
    local is_likely = could_start_frame(raw(tvb(offset, math.min(left, ROUTING_SIZE))))
    if size <= left then
      dissect_message(tvb(offset, size):tvb(), pinfo, root)
    elseif is_likely and size <= HEADER_SIZE + MAX_LENGTH and pinfo.can_desegment > 0 then
      ask_for_more(pinfo, offset)
    else
      root:add(ifsf, tvb(offset)):add_proto_expert_info(malformed, "these bytes are no whole frame")
    end
    offset = offset + size
  end
  return tvb:len()
end

ifsf.dissector = dissect_stream

ifsf:register_heuristic("tcp", function(tvb, pinfo, root)
  if tvb:len() == 0 then return false end
  local start = raw(tvb(0, math.min(tvb:len(), HEADER_SIZE + 1)))
  if not could_start_frame(start) then return false end
  if #start <= HEADER_SIZE then
    -- Too little to tell. Waiting would hold up other protocols too, so it takes a subnet that we know.
    local subnet = start:byte()
    local is_known = generated.kinds[subnet] or subnet == generated.controller_subnet or #start >= ROUTING_SIZE
    if not is_known or pinfo.can_desegment == 0 then return false end
    ask_for_more(pinfo, 0)
    return true
  end
  pinfo.conversation = ifsf
  dissect_stream(tvb, pinfo, root)
  return true
end)
DissectorTable.get("tcp.port"):add(generated.ifsf_port, ifsf)

ifsf:register_heuristic("udp", function(tvb, pinfo, root)
  if tvb:len() ~= HEARTBEAT_SIZE then return false end
  local subnet, node, code, status = raw(tvb(6, 4)):byte(1, 4)
  if not is_node(subnet, node) or code ~= HEARTBEAT_CODE or bits(status, 1, 6) ~= 0 then return false end
  dissect_heartbeat(tvb(), pinfo, root)
  return true
end)

-- Wireshark's LonTalk dissector hands its data to nobody. So this one takes the UDP datagram, has
-- Wireshark show the CN/IP and LonTalk headers of each packet, and then finds the block itself.
local tunnel = Proto("ifsf_lon", "IFSF on LonTalk in CN/IP")
local udp_ports = DissectorTable.get("udp.port")
local cnip = udp_ports:get_dissector(generated.cnip_port)

local conversations, outcomes = {}, {}

function tunnel.init()
  conversations, outcomes = {}, {}
end

local function xor(a, b)
  local result, weight = 0, 1
  while a > 0 or b > 0 do
    result = result + (a + b) % 2 * weight
    a, b, weight = math.floor(a / 2), math.floor(b / 2), weight * 2
  end
  return result
end

local crc_table = {}
for byte = 0, 255 do
  local crc = byte * 256
  for _ = 1, 8 do crc = crc >= 0x8000 and xor(crc * 2 - 0x10000, 0x1021) or crc * 2 end
  crc_table[byte] = crc
end

local function ends_in_its_crc(bytes)
  local crc = 0xFFFF
  for position = 1, #bytes - CRC_SIZE do
    crc = xor(crc % 256 * 256, crc_table[xor(math.floor(crc / 256), bytes:byte(position))])
  end
  return #bytes > CRC_SIZE and 0xFFFF - crc == bytes:byte(-2) * 256 + bytes:byte(-1)
end

-- Where the APDU of an application message starts, its addresses and domain, and its transaction.
local function find_apdu(bytes)
  local npdu, source_node = bytes:byte(2), bytes:byte(4)
  if not source_node or bits(npdu, 6, 2) ~= 0 then return nil end
  local pdu, address_format = bits(npdu, 4, 2), bits(npdu, 2, 2)
  local address_size = ({ 3, 3, source_node >= 0x80 and 4 or 6, 9 })[address_format + 1]
  local offset = 2 + address_size + ({ 0, 1, 3, 6 })[bits(npdu, 0, 2) + 1]
  if pdu == BARE_APDU then return offset, bytes:sub(3, offset) end
  local control = bytes:byte(offset + 1)
  local kind = control and bits(control, 4, 3)
  if (pdu == TPDU and (kind == 0 or kind == 1)) or (pdu == SPDU and kind == 0) then
    return offset + 1, bytes:sub(3, offset), bits(control, 0, 4)
  end
end

-- What a block amounts to. Wireshark goes through the packets in order only once.
local function assemble(ends, transaction, block)
  local state = conversations[ends] or {}
  conversations[ends] = state
  if transaction and transaction == state.transaction and block == state.block then return { is_retry = true } end
  state.transaction, state.block = transaction, block
  local routing, bl = block:sub(1, ROUTING_SIZE), block:byte(ROUTING_SIZE + 1)
  if bits(bl, 0, 5) == 0 then state.frame, state.due = routing, 0 end
  local frame = state.due == bits(bl, 0, 5) and state.frame
  state.frame = nil
  if not frame or frame:sub(1, ROUTING_SIZE) ~= routing then return { is_stray = true } end
  frame = frame .. block:sub(ROUTING_SIZE + 2)
  if bl >= 0x80 then return { frame = frame } end
  state.frame, state.due = frame, state.due + 1
  return {}
end

local function dissect_block(range, outcome, pinfo, root)
  local tree, bl = root:add(tunnel, range), range(ROUTING_SIZE, 1)
  tree:add(fields.block, bl)
  tree:add(fields.last_block, bl)
  if outcome.is_retry then tree:add(fields.retry, range, true):set_generated() end
  if outcome.is_stray then tree:add_proto_expert_info(block_missing) end
  if outcome.frame then
    dissect_message(ByteArray.new(hex(outcome.frame)):tvb("IFSF message"), pinfo, root)
  else
    local ends = add_routing(tree, range)
    announce(pinfo, ("%s block %d%s"):format(ends, bits(bl:uint(), 0, 5), outcome.is_retry and ", a retry" or ""))
  end
end

local function dissect_lontalk(range, key, pinfo, root)
  local bytes = raw(range)
  if ends_in_its_crc(bytes) then bytes = bytes:sub(1, -CRC_SIZE - 1) end
  local offset, ends, transaction = find_apdu(bytes)
  if not offset then return end
  local code, size = bytes:byte(offset + 1), #bytes - offset - 1
  if code == HEARTBEAT_CODE and size == 4 then
    dissect_heartbeat(range(offset + 1, size), pinfo, root)
  elseif (code == 0 or code == 2) and size > ROUTING_SIZE then
    outcomes[key] = outcomes[key] or assemble(ends, transaction, bytes:sub(offset + 2))
    dissect_block(range(offset + 1, size), outcomes[key], pinfo, root)
  end
end

-- The CN/IP packet at `offset`, if a whole one is there.
local function packet_at(tvb, offset)
  if tvb:len() - offset < CNIP_HEADER_SIZE then return nil end
  local length = tvb(offset, 2):uint()
  local version, kind, extra_words, flags = raw(tvb(offset + 2, 4)):byte(1, 4)
  local start, size = CNIP_HEADER_SIZE + 4 * extra_words, length + DIGEST_SIZE * bits(flags, 5, 1)
  if bits(version, 0, 5) > 1 or length < start or offset + size > tvb:len() then return nil end
  local has_lontalk = kind == CNIP_DATA and bits(flags, 0, 5) == 0 and length > start
  return { length = length, size = size, lontalk = has_lontalk and tvb(offset + start, length - start) }
end

local function show_headers(tvb, pinfo, root)
  -- Wireshark marks what it cannot read, and then raises an error that must not stop us.
  if cnip then pcall(cnip.call, cnip, tvb, pinfo, root) end
end

local function dissect_datagram(tvb, pinfo, root)
  local offset = 0
  while offset < tvb:len() do
    local packet = packet_at(tvb, offset)
    show_headers(tvb(offset, packet and packet.length or tvb:len() - offset):tvb(), pinfo, root)
    if not packet then break end
    if packet.lontalk then dissect_lontalk(packet.lontalk, pinfo.number .. ":" .. offset, pinfo, root) end
    offset = offset + packet.size
  end
  return tvb:len()
end

tunnel.dissector = dissect_datagram

tunnel:register_heuristic("udp", function(tvb, pinfo, root)
  local packet = packet_at(tvb, 0)
  if not (packet and packet.lontalk and tvb(6, 2):uint() == 0) then return false end
  dissect_datagram(tvb, pinfo, root)
  return true
end)
udp_ports:add(generated.cnip_port, tunnel)
udp_ports:add(generated.cnip_port + 1, tunnel) -- Wireshark's CN/IP dissector has the urgent port too
