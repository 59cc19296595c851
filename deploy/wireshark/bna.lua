-- Dissects the captures of "bnactl capture -w": BDLC, greetings, and the router,
-- port and PLM frames of the Burroughs Network Architecture, also inside X.25.
--
-- Copy this file to ~/.local/lib/wireshark/plugins/, or give Wireshark or tshark
-- the option -X lua_script:bna.lua. The filters are bdlc and bna.

local bdlc = Proto("bdlc", "Burroughs Data Link Control")
local bdlc128 = Proto("bdlc128", "Burroughs Data Link Control, modulo 128")
local bna = Proto("bna", "Burroughs Network Architecture")
local tags = Proto("bna_tags", "Link header of an X.25 packet in a BNA capture")

local CODE_PAGE_037 = ENC_EBCDIC_CP037 or 0x38
local NAME_SIZE = 17
local PLM_PORT = 1
local FIRST_CONFIDENTIAL_PORT = 0xE000
local HOST_SERVICES_USERCODE = "\xBA\xDB\xAD"

local malformed = ProtoExpert.new("bna.malformed", "Malformed frame", expert.group.MALFORMED, expert.severity.ERROR)
bna.experts = {malformed}

-- Fields ---------------------------------------------------------------------

local link_kinds = {
  [0x00] = "I", [0x01] = "RR", [0x05] = "RNR", [0x09] = "REJ", [0x2F] = "SABM", [0x6F] = "SABME",
  [0x43] = "DISC", [0x63] = "UA", [0x0F] = "DM", [0x87] = "FRMR", [0xE3] = "TEST",
}
local link = {
  address = ProtoField.uint8("bdlc.address", "Address", base.HEX),
  kind = ProtoField.uint8("bdlc.kind", "Kind", base.HEX, link_kinds),
  modulo = ProtoField.uint16("bdlc.modulo", "Modulo"),
  ns = ProtoField.uint16("bdlc.ns", "N(S)"),
  nr = ProtoField.uint16("bdlc.nr", "N(R)"),
  pf = ProtoField.bool("bdlc.pf", "Poll/final"),
  test = ProtoField.string("bdlc.test", "Test text"),
  rejected = ProtoField.bytes("bdlc.rejected", "Rejected control field and state"),
  cause = ProtoField.uint8("bdlc.cause", "Cause", base.HEX, {
    [1] = "invalid control field", [3] = "information not allowed", [4] = "information too long", [8] = "invalid N(R)",
  }),
}
bdlc.fields = link

-- A field is what Wireshark registers, and how to read it: its size in bytes, or
-- "name" (blank-filled), "counted" (after a length byte) or "rest".
local registered = {}
local function field(key, proto_field, size, extra)
  registered[#registered + 1] = proto_field
  local f = extra or {}
  f.key, f.proto, f.size = key:match("[^.]+$"), proto_field, size
  return f
end
local function number(key, label, size, names, radix)
  local make = ({ProtoField.uint8, ProtoField.uint16, ProtoField.uint24})[size]
  return field(key, make("bna." .. key, label, radix or base.DEC, names), size, {names = names, numeric = true})
end
local function code(key, label, size, names) return number(key, label, size, names, base.HEX) end
local function text(key, label, size) return field(key, ProtoField.string("bna." .. key, label), size, {ebcdic = true}) end
local function bytes(key, label, size) return field(key, ProtoField.bytes("bna." .. key, label), size) end
local function flag(key, label, mask) return field(key, ProtoField.bool("bna." .. key, label, 8, nil, mask), 1).proto end

local yes_no = {[0] = "no", "yes"}
local protocol = number("protocol", "Protocol", 1)
local compatibility = code("compatibility", "Compatibility mask", 3)

local greeting_type = code("greeting.type", "Frame type", 1, {
  [0x36] = "GREETING 0", [0x31] = "GREETING 1", [0x32] = "GREETING 2", [0x33] = "INIT COMPLETE",
  [0x34] = "SEND X TEST", [0x35] = "X TEST RESPONSE",
})
local greeting_node = number("greeting.node", "Node", 2)
local test_text = text("greeting.text", "Text", "rest")
local greetings = {
  [0x36] = {protocol, compatibility, greeting_node, info = "node $node"},
  [0x31] = {
    greeting_node, number("greeting.nmss", "NMSS", 2), number("greeting.lmss", "LMSS", 2),
    number("greeting.phase", "Initializing indicator", 1, {"initializing", "operating"}),
    text("greeting.password", "Password (masked)", "counted"), text("greeting.version", "Network version", "counted"),
    info = "node $node, NMSS $nmss, LMSS $lmss",
  },
  [0x32] = {
    number("greeting.answer", "Answer", 1, {
      "ACK", "STATION LEVEL VERSION NOT RESOLVED", "NETWORK VERSION MISMATCH", "NMSS MISMATCH",
      "NODE ADDRESS VALIDITY FAILURE", "SHUTDOWN IN PROGRESS", "PASSWORD MISMATCH", "INSUFFICIENT RESOURCES",
      "INVALID GREETING FORMAT",
    }),
    info = "$answer",
  },
  [0x33] = {}, [0x34] = {test_text}, [0x35] = {test_text},
}

local router_header = {
  code("router.type", "Frame type", 1, {[0x01] = "INFORMATION", [0x22] = "CONTROL"}),
  number("router.transit_count", "Transit count", 1),
  number("router.destination", "Destination", 2), number("router.origin", "Origin", 2),
}
local router_control = number("router.control", "Control type", 1,
  {"NARRATIVE", "LINKCHANGE", "NETCHANGE", "TRACE START", "TRACE", "TRACE RESULT"})
local reachable = number("router.reachable", "Reachable", 1, yes_no)
local hops = number("router.hops", "Hop count", 1)
local resistance = number("router.resistance", "Resistance", 2)
local link_resistance = number("router.link_resistance", "Link resistance", 2)
local reference = number("router.reference", "Reference", 2)
local trace_destination = number("router.trace_destination", "Trace destination", 2)
local netchange_entry = {number("router.subject", "Subject node", 2), reachable, hops, resistance}
local router_controls = {
  {text("router.text", "Text", "rest")},
  {
    protocol, compatibility, link_resistance,
    number("router.cause", "Cause", 1, {"topological change", "operations change", "routing refresh", "routing refresh response"}),
    number("router.maxhc", "MAXHC", 1), number("router.maxrf", "MAXRF", 2),
    info = "resistance $link_resistance, $cause",
  },
  {number("router.entries", "Entries", 1)},
  {trace_destination, reference, info = "to #$trace_destination"},
  {number("router.receiver", "Receiver of the results", 2), reference, info = "for #$receiver"},
  {
    reference, number("router.trace_transit_count", "Transit count of the trace", 1),
    number("router.trace_source", "Trace source", 2), trace_destination,
    number("router.node_resistance", "Node resistance", 2), reachable, hops, resistance,
    number("router.neighbor", "Next node", 2), link_resistance, number("router.pdn", "PDN", 1),
    info = "#$trace_source to #$trace_destination",
  },
}

local port_header = {
  code("port.type", "Frame type", 1, {[0x01] = "SUBPORT CONTROL", [0x02] = "PLM CONTROL", [0x10] = "SEGMENT"}),
  number("port.destination", "Destination port", 2), number("port.origin", "Origin port", 2),
}
local subport_flags = code("port.flags", "Flags", 1)
local flag_bits = {
  flag("port.dmi", "DMI: acknowledge now", 0x40), flag("port.lsi", "LSI: last segment", 0x10),
  flag("port.uni", "UNI: numbered", 0x08), flag("port.tfp", "TFP: text follows", 0x04),
}
local destination_subport = number("port.destination_subport", "Destination subport", 2)
local origin_subport = number("port.origin_subport", "Origin subport", 2)
local segment_header = {number("port.ns", "Ns", 3), number("port.nr", "Nr", 1), destination_subport, origin_subport}
local segment_text = bytes("port.text", "Text", "rest")
local masked_text = bytes("port.masked", "Text of host services or a program agent (masked)", "rest")
local session = field("sealed.session", ProtoField.uint8("bna.sealed.session", "Session", base.DEC, nil, 0x7F), 1)
local counter = field("sealed.counter", ProtoField.uint32("bna.sealed.counter", "Counter"), 4)
local ciphertext = bytes("sealed.text", "Ciphertext and tag", "rest")
local control_header = {number("port.nx", "Nx", 3), number("port.ny", "Ny", 3), destination_subport, origin_subport}
local subport_control = number("port.control", "Control type", 1, {
  "SYNC UP 1", "SYNC UP 2", "CLOSE REQUEST", "CHANGE COMPRESSION", "UNNUMBERED ACK", "CONTROL ACK",
  "RECEIVE READY", "RECEIVE NOT READY", "ABORT",
})
local counted_as = {[3] = " Ns=$nx", [4] = " Ns=$nx", [5] = " Nr=$nx"} -- what Nx holds
local nz, nw = number("port.nz", "Nz", 3), number("port.nw", "Nw", 3)
local subport_controls = {
  {}, {nz}, {}, {number("port.compress", "Compress", 1, yes_no)}, {}, {nz, nw}, {nz, nw}, {nz, nw},
  {bytes("port.unused", "Unused", "rest")},
}

local plm_control = code("plm.control", "PLM header", 1,
  {[0x01] = "IDENTIFICATION", [0x02] = "ACCEPTANCE", [0x10] = "BEGIN", [0x11] = "BEGIN-ACK",
    [0x20] = "HANDSHAKE HELLO", [0x21] = "HANDSHAKE REPLY", [0x22] = "HANDSHAKE FINISH"})
local revalidation = number("plm.revalidation", "Revalidation sequence number", 1)
local host = text("plm.host", "Host", "name")
local incarnation = bytes("plm.incarnation", "Incarnation", 8)
local my_port, my_subport = number("plm.my_port", "My port", 2), number("plm.my_subport", "My subport", 2)
local your_port, your_subport = number("plm.your_port", "Your port", 2), number("plm.your_subport", "Your subport", 2)
local text_size, window = number("plm.text_size", "Message text size", 2), number("plm.window", "Window", 1)
local begin = {my_port, my_subport, text_size, window}
local handshake = {
  bytes("plm.handshake", "Handshake", 4), number("plm.cipher", "Cipher", 1, {"AESGCM", "ChaChaPoly"}),
  bytes("plm.noise", "Noise message", "rest"),
  info = "with $cipher",
}
local plm_controls = {
  [0x01] = {
    protocol, compatibility, revalidation, host, incarnation, text("plm.password", "Password (masked)", "counted"),
    info = "of $host",
  },
  [0x02] = {protocol, revalidation, host, incarnation, info = "of $host"},
  [0x10] = begin, [0x11] = begin,
  [0x20] = handshake, [0x21] = handshake, [0x22] = handshake,
}

local plm_command = code("plm.command", "Command", 2, {
  [0x0100] = "OFFER", [0x0101] = "RESCIND OFFER", [0x0110] = "MATCH FOUND", [0x0111] = "NO MATCH",
  [0x0120] = "ACCEPT MATCH", [0x0121] = "REFUSE MATCH", [0x0131] = "DEACTIVATE SUBPORT", [0x01FF] = "TERMINATE PLM DIALOG",
})
local character_set = number("plm.character_set", "Character set", 1, {[0] = "DON'T CARE", "EBCDIC", "ASCII"})
local compression = number("plm.compression", "Compression possible", 1, yes_no)
local usercode, family = text("plm.usercode", "Usercode", "counted"), text("plm.family", "Family name", "counted")
local codefile, my_name = text("plm.codefile", "Codefile name", "counted"), text("plm.my_name", "My name", "counted")
local close_reason = number("plm.close_reason", "Reason", 1, {"SUBPORT CLOSED", "GOING AWAY"})
local plm_messages = {
  [0x0100] = {
    my_port, my_subport, number("plm.offer_type", "Offer type", 1, {"BE PATIENT", "JUDGE QUICKLY"}),
    number("plm.connect", "Connect", 1), text_size, window, character_set,
    code("plm.character_sets", "Acceptable character sets", 1), compression,
    text("plm.my_host", "My host", "name"), text("plm.your_host", "Your host", "name"), text("plm.title", "Port name", "name"),
    usercode, family, codefile, my_name, text("plm.your_name", "Your name", "counted"),
    info = "$title by $usercode",
  },
  [0x0101] = {my_port, my_subport, close_reason},
  [0x0110] = {
    your_port, your_subport, my_port, my_subport, text_size, window, character_set, compression,
    usercode, family, codefile, my_name,
    info = "$your_port.$your_subport with $my_port.$my_subport",
  },
  [0x0111] = {your_port, your_subport, number("plm.no_match_reason", "Reason", 1, {"NO MATCH FOUND", "GOING AWAY"})},
  [0x0120] = {my_port, my_subport, your_port, your_subport},
  [0x0121] = {
    my_port, my_subport, your_port, your_subport,
    number("plm.refusal", "Reason", 1, {"INACCESSIBLE", "CAN'T FIND IT", "DISAGREEMENT"}),
  },
  [0x0131] = {my_port, my_subport, your_port, your_subport, close_reason},
  [0x01FF] = {
    number("plm.demand", "Demand", 1, yes_no),
    number("plm.termination", "Reason", 1, {"INACTIVITY", "ISOLATING MYSELF", "BREAKING OUR CONNECTION"}),
  },
}
bna.fields = registered

-- Reading --------------------------------------------------------------------

-- A Reader takes fields from the front of a buffer and adds them to a tree. It
-- raises a table with a "problem" when the frame is malformed.
local Reader = {}
Reader.__index = Reader

local function new_reader(tvb, tree) return setmetatable({tvb = tvb, at = 0, tree = tree, values = {}, shown = {}}, Reader) end

function Reader:left() return self.tvb:len() - self.at end

function Reader:section(parent, label, size)
  self.tree = parent:add(self.tvb(self.at, math.min(size or self:left(), self:left())), label)
  return self.tree
end

function Reader:range(size, what)
  if size > self:left() then error({problem = "The frame ends before its " .. what}) end
  self.at = self.at + size
  return self.tvb(self.at - size, size)
end

function Reader:take(f)
  local size = f.size
  if size == "counted" then
    size = self:range(1, f.key):uint()
  elseif size == "name" then
    size = NAME_SIZE
  elseif size == "rest" then
    size = self:left()
  end
  if size == 0 then
    self.shown[f.key] = ""
    return
  end
  local range = self:range(size, f.key)
  if f.ebcdic then
    local value = range:raw() == HOST_SERVICES_USERCODE and "BADBAD" or range:string(CODE_PAGE_037):gsub(" +$", "")
    self.shown[f.key] = value
    return value, self.tree:add(f.proto, range, value)
  end
  local value = f.numeric and range:uint() or nil
  self.values[f.key], self.shown[f.key] = value, f.names and f.names[value] or value
  return value, self.tree:add(f.proto, range), range
end

function Reader:take_all(fields)
  for _, f in ipairs(fields) do self:take(f) end
end

function Reader:format(template) return (template:gsub("%$([%w_]+)", self.shown)) end

-- variant reads a type code and then the fields of that type. It returns a
-- summary and the code.
function Reader:variant(selector, layouts)
  local value = self:take(selector)
  local layout = layouts[value] or error({problem = string.format("Unknown %s %02X", selector.key, value)})
  self:take_all(layout)
  return selector.names[value] .. (layout.info and " " .. self:format(layout.info) or ""), value
end

-- The levels -----------------------------------------------------------------

-- PLM messages that span segments: those begun, by dialog, and those ended, by frame.
local begun, ended = {}, {}
function bna.init() begun, ended = {}, {} end

local station_name = Field.new("frame.interface_name")

local function read_plm_message(r, pinfo, top, last)
  local piece = r.tvb(r.at):bytes()
  if not pinfo.visited then
    local key = tostring(station_name()) .. r:format(" $route $origin_subport $destination_subport")
    local earlier = begun[key]
    local joined = earlier and earlier.ns + 1 == r.values.ns and earlier.bytes .. piece
    if last then
      begun[key], ended[pinfo.number] = nil, joined or nil
    else
      begun[key] = {ns = r.values.ns, bytes = joined or piece}
    end
  end
  if not last or ended[pinfo.number] then r:take(segment_text) end
  if not last then return "part of a PLM message" end
  if ended[pinfo.number] then r = new_reader(ended[pinfo.number]:tvb("PLM message")) end
  r:section(top, "PLM message")
  return (r:variant(plm_command, plm_messages))
end

-- read_sealed reads a frame of port protocol 2. The counter's high byte comes last.
local function read_sealed(r)
  local _, _, first = r:take(session)
  local range = r:range(4, "counter")
  local count = range(0, 3):uint() + range(3, 1):uint() * 0x1000000
  r.tree:add(counter.proto, range, count)
  r:take_all({destination_subport, origin_subport})
  local summary = r:format("$origin.$origin_subport > $destination.$destination_subport ") ..
    string.format("SEALED session %d, counter %d, %d bytes", first:bitfield(1, 7), count, r:left())
  r:take(ciphertext)
  return summary
end

local function read_port(r, pinfo, top)
  r:section(top, "Port level")
  r:take_all(port_header)
  local v = r.values
  if v.type == 0x02 then return "PLM " .. r:variant(plm_control, plm_controls) end
  if v.type ~= 0x01 and v.type ~= 0x10 then error({problem = "Unknown port frame type"}) end
  if v.type == 0x10 and r:left() > 0 and r.tvb(r.at, 1):bitfield(0, 1) == 1 then return read_sealed(r) end
  local _, item, range = r:take(subport_flags)
  for _, flag_bit in ipairs(flag_bits) do item:add(flag_bit, range) end
  r:take_all(v.type == 0x10 and segment_header or control_header)
  local ends = r:format("$origin.$origin_subport > $destination.$destination_subport ")
  if v.type == 0x01 then return ends .. r:variant(subport_control, subport_controls) .. r:format(counted_as[v.control] or " Nx=$nx") end
  if r:left() > 0 and (v.destination == PLM_PORT or v.origin == PLM_PORT) then
    return read_plm_message(r, pinfo, top, range:bitfield(3, 1) == 1)
  end
  local summary = ends .. r:format("SEGMENT Ns=$ns, ") .. r:left() .. " bytes"
  r:take(math.max(v.destination, v.origin) >= FIRST_CONFIDENTIAL_PORT and masked_text or segment_text)
  return summary
end

local function read_router(r, pinfo, top)
  local router = r:section(top, "Router", r.tvb(0, 1):uint() == 0x01 and 6 or nil)
  r:take_all(router_header)
  r.shown.route = r:format("$origin>$destination")
  pinfo.cols.src, pinfo.cols.dst = r:format("#$origin"), r:format("#$destination")
  if r.values.type == 0x01 then return read_port(r, pinfo, top) end
  if r.values.type ~= 0x22 then error({problem = "Unknown router frame type"}) end
  local summary = r:variant(router_control, router_controls)
  for _ = 1, r.values.entries or 0 do
    local entry = r:section(router, "Entry", 6)
    r:take_all(netchange_entry)
    local words = r:format(r.values.reachable == 1 and "#$subject $hops/$resistance" or "#$subject unreachable")
    entry:append_text(": " .. words)
    summary = summary .. " [" .. words .. "]"
  end
  return summary
end

local function read_unit(r, pinfo, top)
  if r.tvb(0, 1):bitfield(3, 1) == 0 then return read_router(r, pinfo, top) end
  r:section(top, "Station level")
  return (r:variant(greeting_type, greetings))
end

function bna.dissector(tvb, pinfo, tree)
  local top = tree:add(bna, tvb())
  local r = new_reader(tvb, top)
  local ok, summary = pcall(read_unit, r, pinfo, top)
  if not ok then
    if type(summary) ~= "table" then error(summary) end
    summary = summary.problem
    top:add_proto_expert_info(malformed, summary)
  elseif r:left() > 0 and not r.shown.ns then
    top:add_proto_expert_info(malformed, "Bytes follow the last field")
  end
  top:append_text(", " .. summary)
  pinfo.cols.protocol, pinfo.cols.info = "BNA", summary
  return tvb:len()
end

-- A message on an X.25 circuit is taken for BNA's if it starts as one does.
bna:register_heuristic("x.25", function(tvb, pinfo, tree)
  local size = tvb:len()
  local first = size > 0 and tvb(0, 1):uint()
  local seventh = size > 6 and tvb(6, 1):uint()
  local ours = first == 0x36 and size == 7 and tvb(1, 1):uint() < 0x20
    or first == 0x31 and size >= 10 and greetings[0x31][4].names[tvb(7, 1):uint()]
    or first == 0x32 and size == 2 and tvb(1, 1):uint() < 0x0A
    or first == 0x33 and size == 1
    or (first == 0x34 or first == 0x35) and size > 1 and tvb(1, 1):uint() > 0x80
    or first == 0x22 and router_controls[seventh]
    or first == 0x01 and size > 11 and port_header[1].names[seventh]
  if ours then bna.dissector:call(tvb, pinfo, tree) end
  return ours and true or false
end)

-- The link -------------------------------------------------------------------

-- read_link_header returns the frame's kind, the header's size, a summary and the tree.
local function read_link_header(tvb, tree, modulo)
  local control = tvb(1, 1)
  local value = control:uint()
  local numbered = value % 4 ~= 3
  local extended = numbered and modulo == 128
  -- A wide frame has the address 05 or 07, and numbers of two bytes, low byte first.
  local wide = extended and tvb:len() >= 5 and (tvb(0, 1):uint() == 5 or tvb(0, 1):uint() == 7)
  local size = wide and 5 or extended and 3 or 2
  local last = wide and tvb(3, 2) or tvb(size - 1, 1)
  local poll = last:bitfield(extended and 7 or 3, 1)
  local kind = value % 2 == 0 and 0 or extended and value or numbered and value % 16 or value - 16 * poll
  local summary = link_kinds[kind] or "Unknown control field"

  local top = tree:add(bdlc, tvb(0, size))
  top:add(link.address, tvb(0, 1))
  top:add(link.kind, control, kind)
  if kind == 0 then
    local ns = wide and math.floor(tvb(1, 2):le_uint() / 2) or extended and control:bitfield(0, 7) or control:bitfield(4, 3)
    top:add(link.ns, wide and tvb(1, 2) or control, ns)
    summary = summary .. " Ns=" .. ns
  end
  if numbered then
    local nr = wide and math.floor(last:le_uint() / 2) or last:bitfield(0, extended and 7 or 3)
    top:add(link.nr, last, nr)
    top:add(link.modulo, wide and 32768 or modulo):set_generated()
    summary = summary .. " Nr=" .. nr
  end
  top:add(link.pf, last, poll == 1)
  summary = summary .. (poll == 1 and " P/F" or "")
  top:append_text(", " .. summary)
  return link_kinds[kind], size, summary, top
end

local function link_dissector(modulo)
  return function(tvb, pinfo, tree)
    local kind, size, summary, top = read_link_header(tvb, tree, modulo)
    pinfo.cols.protocol, pinfo.cols.info = "BDLC", summary
    if tvb:len() == size then return end
    local rest = tvb(size)
    if kind == "I" then
      bna.dissector:call(rest:tvb(), pinfo, tree)
    elseif kind == "TEST" then
      top:add(link.test, rest, rest:string(CODE_PAGE_037))
    elseif kind == "FRMR" and rest:len() > 1 then
      top:add(link.rejected, rest(0, rest:len() - 1))
      top:add(link.cause, rest(rest:len() - 1))
    end
  end
end
bdlc.dissector = link_dissector(8)
bdlc128.dissector = link_dissector(128)

-- So that stock Wireshark can read a packet on a modulo 128 X.25 link, the capture
-- keeps the link header in a tag: version, flags, modulo, length and header.
local BNA_TAG = 0x7B00
local exported_as = Field.new("exported_pdu.prot_name")

function tags.dissector(tvb, _, tree)
  if tostring(exported_as()) ~= "x.25" then return end
  local at = 0
  while at + 4 <= tvb:len() and tvb(at, 2):uint() ~= 0 do
    local size = tvb(at + 2, 2):uint()
    if tvb(at, 2):uint() == BNA_TAG and size >= 8 and tvb(at + 4, 1):uint() == 1 and tvb(at + 7, 1):uint() == 3 then
      read_link_header(tvb(at + 8, 3):tvb(), tree, 128)
    end
    at = at + 4 + size
  end
end
register_postdissector(tags)
