-- Shows what segscope's switches write and Wireshark does not know: Path Tracing's Hop-by-Hop option and SRH TLV,
-- IOAM's edge-to-edge option (RFC 9197, RFC 9486), and MPLS Network Actions (RFC 9994).
--
-- Wireshark has no hook for an unknown IPv6 option, an SRH TLV or a label, so this runs after its own dissectors,
-- and reads the headers that they found.

local pt = Proto("pathtracing", "Path Tracing")
local e2e = Proto("ioam_e2e", "IOAM Edge-to-Edge")
local mna = Proto("mpls_mna", "MPLS Network Actions")

-- IANA has assigned none of these.
pt.prefs.option = Pref.uint("Hop-by-Hop option type", 0x32, "The network file's path_tracing_option")
pt.prefs.tlv = Pref.uint("SRH TLV type", 128, "The network file's path_tracing_tlv")

local OPTION_IOAM, IOAM_EDGE_TO_EDGE, EXTENSION_IOAM = 0x11, 3, 253
local PROTOCOL_IPV6, ROUTING_TYPE_SRH, LABEL_MNA, OPCODE_EXTENSION_HEADER = 41, 4, 4, 116

local scopes = { [0] = "Ingress to egress", "Hop by hop", "Select", "Reserved" }
local if_unknown = { [0] = "Skip it", "Drop the packet" }
local opcodes = {
    [0] = "Reserved", "Flags", "No operation", [115] = "Timestamp and forward (private)",
    [OPCODE_EXTENSION_HEADER] = "Extension header follows (private)", [127] = "Extension",
}

local f = {
    mcd = ProtoField.none("pathtracing.mcd", "MCD"),
    mcd_interface = ProtoField.uint16("pathtracing.mcd.interface", "Outgoing interface", base.DEC, nil, 0xfff0),
    mcd_load = ProtoField.uint16("pathtracing.mcd.load", "Load", base.DEC, nil, 0x000f),
    mcd_tts = ProtoField.uint8("pathtracing.mcd.tts", "Truncated timestamp"),
    hops = ProtoField.uint8("pathtracing.midpoints", "Midpoints"),
    interface = ProtoField.uint16("pathtracing.tlv.interface", "Interface", base.DEC, nil, 0xfff0),
    load = ProtoField.uint16("pathtracing.tlv.load", "Load", base.DEC, nil, 0x000f),
    seconds = ProtoField.uint32("pathtracing.tlv.seconds", "Seconds"),
    nanoseconds = ProtoField.uint32("pathtracing.tlv.nanoseconds", "Nanoseconds"),
    session = ProtoField.uint16("pathtracing.tlv.session", "Session"),
    sequence = ProtoField.uint16("pathtracing.tlv.sequence", "Sequence number"),
    delay = ProtoField.int64("pathtracing.delay_ns", "From source to sink, in nanoseconds"),
}
local e = {
    namespace = ProtoField.uint16("ioam_e2e.namespace", "Namespace"),
    type = ProtoField.uint16("ioam_e2e.type", "Fields", base.HEX),
    sequence = ProtoField.uint64("ioam_e2e.sequence", "Sequence number"),
    seconds = ProtoField.uint32("ioam_e2e.seconds", "Seconds"),
    fraction = ProtoField.uint32("ioam_e2e.fraction", "Fraction"),
}
local m = {
    scope = ProtoField.uint32("mpls_mna.scope", "Scope", base.DEC, scopes, 0x00000600),
    length = ProtoField.uint32("mpls_mna.nasl", "Further entries", base.DEC, nil, 0x000000f0),
    opcode = ProtoField.uint32("mpls_mna.opcode", "Opcode", base.DEC, opcodes, 0xfe000000),
    data = ProtoField.uint32("mpls_mna.data", "Data", base.HEX),
    if_unknown = ProtoField.uint32("mpls_mna.u", "If the action is unknown", base.DEC, if_unknown, 0x00000008),
    data_entries = ProtoField.uint32("mpls_mna.nal", "Entries of data", base.DEC, nil, 0x00000007),
    more_data = ProtoField.uint32("mpls_mna.more_data", "More data", base.HEX),
}
pt.fields, e2e.fields, mna.fields = f, e, m

local function malformed(proto, name, what)
    local expert = ProtoExpert.new(name .. ".malformed", what, expert.group.MALFORMED, expert.severity.WARN)
    proto.experts = { expert }
    return expert
end
local bad_pt = malformed(pt, "pathtracing", "Its length is not that of Path Tracing")
local bad_e2e = malformed(e2e, "ioam_e2e", "It is shorter than the fields that it names")
local bad_mna = malformed(mna, "mpls_mna", "The sub-stack's lengths and the label stack disagree")

-- Calls `each` with the type and the value of every option or TLV in a range that is whole.
local function each_tlv(range, at, each)
    while at + 2 <= range:len() do
        local kind, length = range(at, 1):uint(), range(at + 1, 1):uint()
        if kind == 0 then
            at = at + 1 -- Pad1
        elseif at + 2 + length > range:len() then
            return
        else
            each(kind, range(at, 2 + length))
            at = at + 2 + length
        end
    end
end

-- The newest MCD is first on the wire. They are shown in the order of travel.
local function mcd_stack(option, tree)
    local stack, interfaces = tree:add(pt, option, "Path Tracing, Hop-by-Hop option"), {}
    if option:len() % 3 ~= 2 then
        return stack:add_proto_expert_info(bad_pt)
    end
    for at = option:len() - 3, 2, -3 do
        local interface = option(at, 2):bitfield(0, 12)
        if interface ~= 0 then
            interfaces[#interfaces + 1] = interface
            local mcd = stack:add(f.mcd, option(at, 3)):append_text((" %d: interface %d"):format(#interfaces, interface))
            mcd:add(f.mcd_interface, option(at, 2))
            mcd:add(f.mcd_load, option(at, 2))
            mcd:add(f.mcd_tts, option(at + 2, 1))
        end
    end
    stack:add(f.hops, #interfaces):set_generated()
    stack:append_text(": " .. (#interfaces > 0 and table.concat(interfaces, ", ") or "empty"))
end

-- Gives its item, its time and its numbers.
local function pt_tlv(tlv, tree)
    local item = tree:add(pt, tlv, "Path Tracing, SRH TLV")
    if tlv:len() ~= 16 then
        item:add_proto_expert_info(bad_pt)
        return nil
    end
    item:add(f.interface, tlv(2, 2))
    item:add(f.load, tlv(2, 2))
    item:add(f.seconds, tlv(4, 4))
    item:add(f.nanoseconds, tlv(8, 4))
    item:add(f.session, tlv(12, 2))
    item:add(f.sequence, tlv(14, 2))
    local time = Int64(tlv(4, 4):uint()) * 1000000000 + tlv(8, 4):uint()
    return { item = item, time = time, session = tlv(12, 2):uint(), sequence = tlv(14, 2):uint() }
end

-- From the namespace on. The fields follow in the order of their bits.
local function edge_to_edge(data, tree)
    local item, at = tree:add(e2e, data), 4
    if data:len() < at then
        return item:add_proto_expert_info(bad_e2e)
    end
    item:add(e.namespace, data(0, 2))
    item:add(e.type, data(2, 2))
    for place, field in ipairs({ { e.sequence, 8 }, { e.sequence, 4 }, { e.seconds, 4 }, { e.fraction, 4 } }) do
        if data(2, 2):bitfield(place - 1, 1) == 1 then
            if at + field[2] > data:len() then
                return item:add_proto_expert_info(bad_e2e)
            end
            item:add(field[1], data(at, field[2]))
            at = at + field[2]
        end
    end
end

-- `entries` begins with the indicator. Gives the entries that the sub-stack takes, and whether it announces a header.
local function sub_stack(entries, tree)
    local function bits(entry, first, count)
        return entries(4 * entry, 4):bitfield(first, count)
    end
    local count = entries:len() >= 8 and 2 + bits(1, 24, 4) or 2
    local is_whole = 4 * count <= entries:len()
    local item = tree:add(mna, entries(0, is_whole and 4 * count or entries:len()))
    local at, has_header = 1, false
    while is_whole and at < count do
        local entry, opcode, more = entries(4 * at, 4), bits(at, 0, 7), bits(at, 29, 3)
        if at == 1 then
            item:add(m.scope, entry)
            item:add(m.length, entry)
        end
        local action = item:add(m.opcode, entry)
        -- The first has 13 bits of data. The others have 20, with the bottom bit among them.
        action:add(m.data, entry, at == 1 and bits(at, 7, 13) or bits(at, 7, 16) * 16 + bits(at, 24, 4))
        action:add(m.if_unknown, entry)
        action:add(m.data_entries, entry)
        is_whole, has_header = at + more < count, has_header or opcode == OPCODE_EXTENSION_HEADER
        for extra = at + 1, is_whole and at + more or 0 do
            action:add(m.more_data, entries(4 * extra, 4), bits(extra, 1, 22) * 256 + bits(extra, 24, 8))
        end
        at = at + 1 + more
    end
    if not is_whole then
        item:add_proto_expert_info(bad_mna)
    end
    return count, has_header
end

-- Behind the stack comes the header of draft-song-mpls-extension-header, in which a labelled copy has its IOAM data.
local function label_stack(rest, tree)
    local size = 0
    while size + 4 <= rest:len() and (size == 0 or rest(size - 4, 4):bitfield(23, 1) == 0) do
        size = size + 4
    end
    local at, has_header = 0, false
    while at < size do
        local count, announces = 1, false
        if rest(at, 4):bitfield(0, 20) == LABEL_MNA then
            count, announces = sub_stack(rest(at, size - at), tree)
        end
        at, has_header = at + 4 * count, has_header or announces
    end
    if has_header and size + 8 < rest:len() and rest(size + 3, 1):uint() == EXTENSION_IOAM then
        local length = math.min(4 * rest(size + 5, 1):uint(), rest:len() - size - 8)
        if length > 0 and rest(size + 6, 2):uint() == IOAM_EDGE_TO_EDGE then
            edge_to_edge(rest(size + 8, length), tree)
        end
    end
    return size
end

local hop_by_hop, routing = Field.new("ipv6.hopopts"), Field.new("ipv6.routing")
local destination, label = Field.new("ipv6.dstopts"), Field.new("mpls")

-- What was captured of each such header. `to_the_end` adds all that follows it.
local function ranges(field, to_the_end)
    local found = {}
    for _, info in ipairs({ field() }) do
        local left = info.source:len() - info.offset
        if left > 0 then
            found[#found + 1] = info.source(info.offset, to_the_end and left or math.min(info.len, left))
        end
    end
    return found
end

-- VPP gives an empty segment list the Last Entry 255, and Wireshark gives up there. This takes it on to the probe inside.
local function past_an_empty_list(pinfo, tree)
    local headers = ranges(routing, true)
    local rest = headers[#headers]
    if rest and rest:len() > 8 and rest(0, 1):uint() == PROTOCOL_IPV6 and rest(4, 1):uint() == 255 then
        local size = 8 + 8 * rest(1, 1):uint()
        if size < rest:len() then
            pcall(Dissector.call, Dissector.get("ipv6"), rest(size):tvb(), pinfo, tree)
        end
    end
end

function pt.dissector(_, pinfo, tree)
    past_an_empty_list(pinfo, tree)
    for _, header in ipairs(ranges(hop_by_hop)) do
        each_tlv(header, 2, function(kind, option)
            if kind == pt.prefs.option then
                mcd_stack(option, tree)
            end
        end)
    end

    local stamps = {}
    for _, header in ipairs(ranges(routing)) do
        if header:len() >= 8 and header(2, 1):uint() == ROUTING_TYPE_SRH then
            each_tlv(header, 8 + 16 * ((header(4, 1):uint() + 1) % 256), function(kind, tlv)
                stamps[#stamps + 1] = kind == pt.prefs.tlv and pt_tlv(tlv, tree) or nil
            end)
        end
    end
    if #stamps > 0 then
        local source = stamps[#stamps]
        pinfo.cols.info:append((" [Path Tracing, session %d, sequence %d]"):format(source.session, source.sequence))
    end
    if #stamps == 2 then
        stamps[1].item:append_text(" of the sink"):add(f.delay, stamps[1].time - stamps[2].time):set_generated()
        stamps[2].item:append_text(" of the source")
    end

    for _, header in ipairs(ranges(destination)) do
        each_tlv(header, 2, function(kind, option)
            if kind == OPTION_IOAM and option:len() > 4 and option(3, 1):uint() == IOAM_EDGE_TO_EDGE then
                edge_to_edge(option(4), tree)
            end
        end)
    end

    -- Wireshark has an item for each entry.
    local read_to = 0
    for _, rest in ipairs(ranges(label, true)) do
        if rest:offset() >= read_to then
            read_to = rest:offset() + label_stack(rest, tree)
        end
    end
end

register_postdissector(pt)
