-- What both scripts share: a UDP stream from Pktgen's port 0 to its port 1, with the addresses of the
-- network files beside this one. Settings come from the environment; docs/pktgen.md lists them.

local stream = {}

local SEND, RECEIVE = 0, 1
local GATEWAY, OWN_MAC = "02:00:00:00:01:01", "02:00:00:00:01:02"
local FROM, TO = "198.18.1.2", "198.18.2.2"
local FIRST_PORT, SINK_PORT = 1024, 9
-- Pktgen reads its counters once a second.
local SETTLE_MS = 2100

function stream.say(format, ...)
    io.stderr:write("eddy: ", format:format(...), "\n")
end

function stream.number(name, text, least, most)
    local value = tonumber(text)
    if not value or value < least or value > most then
        error(("%s must be a number from %s to %s"):format(name, least, most), 0)
    end
    return value
end

function stream.setting(name, default, least, most)
    return stream.number(name, os.getenv(name) or default, least, most)
end

local function set_range(field, start, last)
    local set = pktgen.range[field]
    set(SEND, "start", start)
    set(SEND, "min", start)
    set(SEND, "max", last or start)
    if type(start) == "number" then
        set(SEND, "inc", last and 1 or 0)
    else
        set(SEND, "inc", start:find(":") and "00:00:00:00:00:00" or "0.0.0.0")
    end
end

local function counts()
    return pktgen.portStats(SEND, "port")[SEND].opackets, pktgen.portStats(RECEIVE, "port")[RECEIVE].ipackets
end

-- Sends at `percent` of the link's speed, and calls `midway`, if given, after half of the time.
function stream.trial(size, percent, seconds, midway)
    -- The first sets the pace, and the second the frames.
    pktgen.set(SEND, "size", size)
    set_range("pkt_size", size)
    pktgen.set(SEND, "rate", percent)
    local sent_before, received_before = counts()
    local half = math.floor(seconds * 500)
    pktgen.start(SEND)
    pktgen.delay(half)
    if midway then
        midway()
    end
    pktgen.delay(half)
    pktgen.stop(SEND)
    pktgen.delay(SETTLE_MS)
    local sent, received = counts()
    sent, received = sent - sent_before, received - received_before
    return { sent = sent, received = received, lost = sent - received, pps = sent / seconds }
end

local function set_up()
    pktgen.screen("off")
    if pktgen.portCount() < 2 then
        error("give Pktgen two ports", 0)
    end
    pktgen.set(SEND, "count", 0)
    pktgen.range.ip_proto(SEND, "udp")
    set_range("dst_mac", GATEWAY)
    set_range("src_mac", OWN_MAC)
    set_range("src_ip", FROM)
    set_range("dst_ip", TO)
    set_range("src_port", FIRST_PORT, FIRST_PORT + math.floor(stream.setting("FLOWS", 1000, 1, 8000)) - 1)
    set_range("dst_port", SINK_PORT)
    set_range("ttl", 64)
    pktgen.set_range(SEND, "on")
    pktgen.delay(SETTLE_MS)
    if stream.trial(64, 0.01, 1).received == 0 then
        error("no frame came back on port 1; check the cables, the routers and Pktgen's -P", 0)
    end
end

-- Pktgen ends with the script, and fails if the script does.
function stream.run(measure)
    local succeeded, complaint = pcall(function()
        set_up()
        measure()
    end)
    pktgen.stop(SEND)
    if not succeeded then
        stream.say("%s", complaint)
        os.execute("stty sane 2>/dev/null")
        os.exit(1)
    end
    pktgen.quit()
end

return stream
