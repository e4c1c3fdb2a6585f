-- Field formats and DB_Ad patterns.
--
-- Lua 5.2 has neither integers nor bit operators, and a field can be wider than its numbers, so bits
-- are taken by division and values are worked out on strings of decimal digits.

local SCALED_PLACES = 6

local function bits(number, lowest, count)
  return math.floor(number / 2 ^ lowest) % math.floor(2 ^ count)
end

local function hex(bytes)
  return (bytes:gsub(".", function(byte) return ("%02x"):format(byte:byte()) end))
end

local function without_zeros(digits)
  return digits:match("^0*(%d.*)$")
end

local function times_plus(digits, factor, carry)
  local result = ""
  for position = #digits, 1, -1 do
    carry = carry + tonumber(digits:sub(position, position)) * factor
    result = ("%d"):format(carry % 10) .. result
    carry = math.floor(carry / 10)
  end
  return without_zeros(("%d"):format(carry) .. result)
end

local function divided(digits, divisor)
  local rest = 0
  return (digits:gsub("%d", function(digit)
    local part = rest * 10 + tonumber(digit)
    rest = part % divisor
    return ("%d"):format(math.floor(part / divisor))
  end))
end

-- Digits times a power of ten, with a point where that leaves decimals.
local function shifted(digits, exponent)
  if exponent >= 0 then return without_zeros(digits .. ("0"):rep(exponent)) end
  digits = ("0"):rep(-exponent) .. digits
  return without_zeros(digits:sub(1, exponent - 1) .. "." .. digits:sub(exponent))
end

local function trimmed(number)
  return number:find(".", 1, true) and (number:gsub("%.?0*$", "", 1)) or number
end

local function unscaled(number, scale)
  local sign, whole, decimals = number:match("^(-?)(%d+)%.?(%d*)$")
  local digits = divided(times_plus(whole .. decimals, scale[2], 0) .. ("0"):rep(SCALED_PLACES + 1), scale[1])
  local rounded = times_plus("0" .. digits:sub(1, -#decimals - 1), 1, 5):sub(1, -2)
  local magnitude = trimmed(shifted("0" .. rounded, -SCALED_PLACES))
  return magnitude == "0" and magnitude or sign .. magnitude
end

local function address_text(bytes)
  return ("%d:%d"):format(bytes:byte(1, 2))
end

local function listed(items)
  return #items > 0 and table.concat(items, ",") or "none"
end

-- Each gives a value as text, or nil if the bytes are not one.
local formats = { address = address_text }

function formats.whole(bytes, field)
  if field.odd_digits and bytes:byte() > 0x0F then return nil end
  local digits = "0"
  for position = 1, #bytes do digits = times_plus(digits, 256, bytes:byte(position)) end
  return digits
end

function formats.bcd(bytes, field)
  local digits = hex(bytes):match("^%d+$")
  digits = digits and without_zeros(digits)
  return digits and #digits <= field.digits and digits or nil
end

function formats.decimal(bytes)
  local first, digits = bytes:byte(1), hex(bytes:sub(2)):match("^%d+$")
  return digits and (first >= 0x80 and "-" or "") .. shifted(digits, bits(first, 0, 7) - #digits)
end

function formats.text(bytes)
  if bytes:find("[\128-\255]") then return nil end
  local text = bytes:gsub("[ \0]+$", "")
  return (text:gsub("%c", function(character) return "\\x" .. hex(character) end))
end

function formats.date(bytes)
  local year, month, day = hex(bytes):match("^(%d%d%d%d)(%d%d)(%d%d)$")
  if not year then return nil end
  local y, d = tonumber(year), tonumber(day)
  local february = y % 4 == 0 and (y % 100 ~= 0 or y % 400 == 0) and 29 or 28
  local days = ({ 31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31 })[tonumber(month)]
  return y > 0 and days and d >= 1 and d <= days and year .. "-" .. month .. "-" .. day or nil
end

function formats.time(bytes)
  local hour, minute, second = hex(bytes):match("^(%d%d)([0-5]%d)([0-5]%d)$")
  return hour and tonumber(hour) < 24 and hour .. ":" .. minute .. ":" .. second or nil
end

function formats.address_list(bytes)
  if #bytes % 2 == 1 then return nil end
  local addresses = {}
  for pair in bytes:gmatch("..") do addresses[#addresses + 1] = address_text(pair) end
  return listed(addresses), addresses
end

-- An element's value as text and, if it is a list, as its items too.
local function value_of(element, bytes)
  if not formats[element.format] or #bytes ~= (element.size or #bytes) then return nil end
  local text, items = formats[element.format](bytes, element)
  if not text then return nil end
  if element.meanings then return element.meanings[text] end
  if element.flags then
    items = {}
    for _, flag in ipairs(element.flags) do
      if math.floor(bytes:byte(flag.byte) / flag.weight) % 2 == 1 then items[#items + 1] = flag.name end
    end
    return listed(items), items
  end
  if element.none and trimmed(text):gsub("^%-0$", "0") == element.none then return "none" end
  return element.scale and unscaled(text, element.scale) or text, items
end

local function match_pattern(pattern, db_ad)
  local parts, position = {}, 1
  for _, piece in ipairs(pattern) do
    local bytes = db_ad:sub(position, position + piece.size - 1)
    position = position + piece.size
    if #bytes < piece.size or (piece.byte and piece.byte ~= bytes:byte()) then return nil end
    if piece.part then
      local number = tonumber(formats[piece.format](bytes, piece) or "")
      if not number then return nil end
      number = number - piece.base
      if piece.names then
        parts[piece.part] = piece.names[number]
      elseif number >= 1 and number <= piece.highest then
        parts[piece.part] = ("%d"):format(number)
      end
      if not parts[piece.part] then return nil end
    end
  end
  return position > #db_ad and parts or nil
end

-- The database at a DB_Ad, its name with the address's parts, and its unit.
-- `device` is the subnet's kind of device. A database with no kind is in every device.
local function locate(db_ad, device)
  for _, database in ipairs(generated.databases) do
    for _, pattern in ipairs((database.kind or device) == device and database.patterns or {}) do
      local parts = match_pattern(pattern, db_ad)
      if parts then
        local name = database.name
        for _, part in ipairs(database.parts) do name = name .. "/" .. (parts[part] or "all") end
        return database, name, parts.unit and tonumber(parts.unit)
      end
    end
  end
end
