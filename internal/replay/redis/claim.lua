-- Claims a token in one bucket, or with no token only looks the bucket over.
-- Times are in Unix ms. The package's comment describes the marker.
local marker, entry = KEYS[1], KEYS[2]
local salt, asked, skew = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
local kind, signed, life, ahead = ARGV[4], tonumber(ARGV[5]), tonumber(ARGV[6]), tonumber(ARGV[7])
local claim, deadline = ARGV[8], tonumber(ARGV[9])
local accepted, replayed, stale, again = 1, 2, 3, 4

local function whole(n)
  return string.format("%d", n)
end

-- A flush takes the marker. A restart or a failover, which can lose the last
-- writes and keep the rest, changes the replication ID.
local info = redis.pcall("INFO", "replication")
if type(info) ~= "string" then
  return redis.error_reply("NOHISTORY a script may not call INFO (" .. tostring(info and info.err) .. ")")
end
local history = string.match(info, "master_replid:(%x+)")
if not history then
  return redis.error_reply("NOHISTORY its INFO has no master_replid")
end
-- A replica has its master's ID, and may have been made writable.
if string.find(info, "role:slave", 1, true) or string.find(info, "role:replica", 1, true) then
  return redis.error_reply("READONLY it is a replica")
end

local time = redis.call("TIME")
local now = time[1] * 1000 + math.floor(time[2] / 1000)
-- No replica's clock is past this.
local latest = math.max(now, asked) + skew

local m = redis.call("HMGET", marker, "salt", "history", "horizon",
  "kept:" .. kind, "noted:" .. kind, "life:" .. kind, "narrow:" .. kind, "widened:" .. kind)
local horizon = tonumber(m[3]) or 0
if not m[1] or m[2] ~= history then
  m[1], horizon = m[1] or salt, math.max(horizon, latest)
  redis.call("HSET", marker, "salt", m[1], "history", history, "horizon", whole(horizon))
end

local longest = tonumber(m[6])
local widens = signed ~= 0 and longest and life > longest
-- What was signed up to the limit may have been accepted and forgotten.
local limit = horizon + ahead

local function verdict(code)
  return { m[1], code, horizon, limit, now, widens and 1 or 0 }
end

if not entry then
  -- Redis refuses this as it would a claim. But the marker exists, so nothing
  -- is stored or replicated.
  redis.call("SET", marker, "", "NX")
  if not widens then
    return verdict(again)
  end
elseif m[1] ~= salt or now >= deadline then
  -- Past the deadline nobody waits for the answer, and the release may have run.
  widens = false
  return verdict(again)
elseif signed == 0 then
  local set
  if life == 0 then
    set = redis.call("SET", entry, claim, "NX")
  else
    set = redis.call("SET", entry, claim, "NX", "PX", whole(life))
  end
  return verdict(set and accepted or replayed)
end

-- For each span that entries were kept for, the latest signed time among them.
-- Spans whose entries have all expired become one span of 0.
local kept, changed = {}, m[5] ~= m[6] or widens or not longest
local function note(span, last)
  span = last + span <= now and 0 or span
  kept[span] = math.max(kept[span] or 0, last)
end
for span, last in string.gmatch(m[4] or "", "(%d+):(%d+)") do
  note(tonumber(span), tonumber(last))
end
-- Replicas that predate "kept" leave no other trace of their entries than this.
if m[5] ~= m[6] and m[7] then
  note(m[7] + skew, m[8] + skew)
end
if widens then
  note(longest + skew, latest + skew)
end
longest = math.max(longest or 0, life)

-- Redis expires by its own clock, so that clock says what it may have forgotten.
local own = life + skew
limit = math.max(limit, now - own)
for span, last in pairs(kept) do
  limit = math.max(limit, span == 0 and last or math.min(last, now - span))
end

local code = not entry and again or redis.call("EXISTS", entry) == 1 and replayed or signed <= limit and stale or accepted
if code == accepted and signed > (kept[own] or 0) then
  changed = true
  note(own, signed)
end
if changed then
  local spans, narrow, widened = {}, longest, 0
  for span, last in pairs(kept) do
    spans[#spans + 1] = whole(span) .. ":" .. whole(last)
    if span < longest + skew then
      -- No token of the span will ever be younger than its last is now.
      narrow, widened = math.min(narrow, math.max(span, now - last) - skew), math.max(widened, last)
    end
  end
  redis.call("HSET", marker, "kept:" .. kind, table.concat(spans, " "), "noted:" .. kind, whole(longest),
    "life:" .. kind, whole(longest), "narrow:" .. kind, whole(narrow), "widened:" .. kind, whole(widened))
end
if code == accepted then
  redis.call("SET", entry, claim, "PXAT", whole(signed + own))
end
return verdict(code)
