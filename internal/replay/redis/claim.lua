-- Claims a token in one bucket, or with no token only looks the bucket over.
-- Returns a verdict, the bucket's salt and its horizon. Times are in Unix ms.
local marker, entry = KEYS[1], KEYS[2]
local salt, skew = ARGV[1], tonumber(ARGV[3])
local kind, signed, life = ARGV[4], tonumber(ARGV[5]), tonumber(ARGV[6])
local accepted, replayed, stale, wrong_salt = 1, 2, 3, 4

local function whole(n)
  return string.format("%d", n)
end

local time = redis.call("TIME")
local now = time[1] * 1000 + math.floor(time[2] / 1000)
-- No token that has been accepted so far was signed after this.
local latest = math.max(now, tonumber(ARGV[2])) + skew

-- A flush takes the marker. A restart or a failover, which can lose the last
-- writes and keep the rest, changes the replication ID.
local history = string.match(redis.call("INFO", "replication"), "master_replid:(%x+)") or ""
local m = redis.call("HMGET", marker, "salt", "history", "horizon", "life:" .. kind, "narrow:" .. kind, "widened:" .. kind)
local horizon = tonumber(m[3]) or 0
if not m[1] or m[2] ~= history then
  m[1], horizon = m[1] or salt, math.max(horizon, latest)
  redis.call("HSET", marker, "salt", m[1], "history", history, "horizon", whole(horizon))
end

local function verdict(code)
  return { code, m[1], horizon }
end

if not entry or m[1] ~= salt then
  return verdict(wrong_salt)
end

if signed == 0 then
  local set
  if life == 0 then
    set = redis.call("SET", entry, "1", "NX")
  else
    set = redis.call("SET", entry, "1", "NX", "PX", whole(life))
  end
  return verdict(set and accepted or replayed)
end

-- Entries live for the longest window that their type has had. Those from
-- before a wider one was first seen expire by the narrower.
local longest, narrow, widened = tonumber(m[4]), tonumber(m[5]), tonumber(m[6])
if longest and life > longest then
  narrow, widened = narrow or longest, latest
  redis.call("HSET", marker, "narrow:" .. kind, whole(narrow), "widened:" .. kind, whole(widened))
end
if not longest or life > longest then
  longest = life
  redis.call("HSET", marker, "life:" .. kind, whole(life))
end

-- Redis expires by its own clock, so that clock says what it may have forgotten.
local kept = widened and signed <= widened and narrow or longest
if signed <= horizon or signed + kept + skew <= now then
  return verdict(redis.call("EXISTS", entry) == 1 and replayed or stale)
end
return verdict(redis.call("SET", entry, "1", "NX", "PXAT", whole(signed + longest + skew)) and accepted or replayed)
