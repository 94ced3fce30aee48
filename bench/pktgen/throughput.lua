-- For each frame size, the highest rate that loses nothing (RFC 2544 §26.1), by halving.

local stream = dofile(debug.getinfo(1, "S").source:match("^@(.-)[^/]*$") .. "stream.lua")

local function search(size, most, resolution, seconds)
    local passed, failed, percent, best = 0, most, most, 0
    repeat
        local trial = stream.trial(size, percent, seconds)
        stream.say("size %d at %.3f%%: sent %d, lost %d", size, percent, trial.sent, trial.lost)
        if trial.sent > 0 and trial.lost <= 0 then
            passed, best = percent, math.max(best, trial.pps)
        else
            failed = percent
        end
        percent = (passed + failed) / 2
    until failed - passed <= resolution
    return best
end

stream.run(function()
    local most = stream.setting("RATE", 100, 0.01, 100)
    local resolution = stream.setting("RESOLUTION", 0.5, 0.01, 100)
    local seconds = stream.setting("TRIAL", 10, 1, 3600)
    for text in (os.getenv("SIZES") or "64,128,256,512,1024,1280,1518"):gmatch("[^,]+") do
        local size = math.floor(stream.number("each of SIZES", text, 64, 1518))
        local pps = search(size, most, resolution, seconds)
        stream.say("size %d: no loss at %.3f Mpps, %.3f Gb/s on the wire", size, pps / 1e6, stream.wire_bits(size, pps) / 1e9)
    end
end)
