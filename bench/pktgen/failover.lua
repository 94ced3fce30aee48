-- The frames that one cut costs a steady stream. CUT is a shell command that makes it; without one,
-- the script says when to.

local stream = dofile(debug.getinfo(1, "S").source:match("^@(.-)[^/]*$") .. "stream.lua")

local function cut()
    local command = os.getenv("CUT")
    if not command then
        stream.say("cut the link now")
    elseif not os.execute(command) then
        error("the command in CUT failed", 0)
    end
end

stream.run(function()
    local size = math.floor(stream.setting("SIZE", 64, 64, 1518))
    local percent = stream.setting("RATE", 1, 0.01, 100)
    local seconds = stream.setting("TRIAL", 10, 1, 3600)

    -- Its rate is the one to trust, since the time that CUT takes lengthens the next trial.
    local before = stream.trial(size, percent, seconds)
    stream.say("before the cut: sent %d, lost %d", before.sent, before.lost)
    if before.lost > 0 then
        error("frames are lost without a cut; lower RATE", 0)
    end
    local across = stream.trial(size, percent, seconds, cut)
    stream.say("across the cut: sent %d, lost %d", across.sent, across.lost)
    local after = stream.trial(size, percent, 1)
    if after.lost > 0 then
        error(("the stream has not recovered: it still loses %d of %d"):format(after.lost, after.sent), 0)
    end
    stream.say("the cut cost %.3f ms of traffic at %.0f frames a second", across.lost / before.pps * 1e3, before.pps)
end)
