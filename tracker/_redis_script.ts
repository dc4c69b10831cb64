// The Redis format, and the one script that reads and writes it.
//
// Torrents are spread over shards by their hash. A shard's keys share a hash tag,
// so that a script can change a swarm and the shard's totals together on a cluster.
//
//   PREFIX{shard}:totals      hash: version, torrents, and the four counts
//   PREFIX{shard}:torrents    hash: info hash -> the four counts, the latest expiry
//                             and how long to keep it, with spaces between
//   PREFIX{shard}:due         sorted set: info hash -> when it next needs a sweep
//   PREFIX{shard}:HASH:peers  hash: address -> a digit of flags, and the peer id
//   PREFIX{shard}:HASH:4, :6  sorted sets: address -> expiry

export const FORMAT_VERSION = 1;
export const SHARDS = 64;

export function shardOf(infoHash: string): number {
  return parseInt(infoHash.slice(0, 2), 16) % SHARDS;
}

export function keysOf(prefix: string, shard: number, infoHash = ""): string[] {
  const ofSwarm = ["peers", "4", "6"].map((name) => `${infoHash}:${name}`);
  return ["totals", "torrents", "due", ...ofSwarm]
    .map((name) => `${prefix}{${shard}}:${name}`);
}

/**
 * Gives the outcome, the shard's five totals, the swarm's four counts, and the
 * three lists of a sample. The action `due` gives hashes after the totals.
 */
export const SCRIPT = `
local totals, torrents, due, peers = unpack(KEYS)
local action, hash, now = ARGV[1], ARGV[2], tonumber(ARGV[3])
local address, id, flags = ARGV[4], ARGV[5], tonumber(ARGV[6])
local expires, keep, numwant = tonumber(ARGV[7]), tonumber(ARGV[8]), tonumber(ARGV[9])
local sameFamily, withIds, dice = ARGV[10] == "1", ARGV[11] == "1", tonumber(ARGV[12])
local maxTorrents, maxPeers = tonumber(ARGV[13]), tonumber(ARGV[14])
local call = redis.call

local sum = call("HMGET", totals, "version", "torrents", "seeders", "leechers", "paused", "downloads")
local version = table.remove(sum, 1)
if version and version ~= "${FORMAT_VERSION}" then return redis.error_reply("FORMAT " .. version) end
for i = 1, 5 do sum[i] = tonumber(sum[i]) or 0 end
if action == "due" then
  return { "ok", sum, call("ZRANGEBYSCORE", due, "-inf", ARGV[3], "LIMIT", 0, 100) }
end

local stored = call("HGET", torrents, hash)
local swarm = {}
for word in string.gmatch(stored or "0 0 0 0 0 0", "%S+") do swarm[#swarm + 1] = tonumber(word) end
local SEEDERS, LEECHERS, PAUSED, DOWNLOADS, LATEST, KEEP = 1, 2, 3, 4, 5, 6
local exists = stored ~= false

local function add(count, amount)
  swarm[count] = swarm[count] + amount
  sum[count + 1] = sum[count + 1] + amount
end
local function flagsOf(address)
  return tonumber(string.sub(call("HGET", peers, address) or "", 1, 1))
end
local function tally(flags, sign)
  add(flags % 2 == 1 and SEEDERS or LEECHERS, sign)
  if flags % 4 >= 2 then add(PAUSED, sign) end
end
local function setOf(address) return #address == 6 and KEYS[5] or KEYS[6] end
local function remove(address)
  local flags = flagsOf(address)
  if flags then tally(flags, -1) end
  call("HDEL", peers, address)
  call("ZREM", setOf(address), address)
end
local function isEmpty() return swarm[SEEDERS] + swarm[LEECHERS] == 0 end
local function outlive(time, ...)
  local ttl = time - now + 60000
  for _, key in ipairs({ ... }) do
    if call("PTTL", key) < ttl then call("PEXPIRE", key, string.format("%d", ttl)) end
  end
end

if not exists or swarm[LATEST] <= now or call("EXISTS", peers) == 0 then
  for count = SEEDERS, PAUSED do add(count, -swarm[count]) end
  call("UNLINK", peers, KEYS[5], KEYS[6])
else
  -- A bounded number at a time, since Redis serves no one else meanwhile.
  for set = 5, 6 do
    for _, address in ipairs(call("ZRANGEBYSCORE", KEYS[set], "-inf", ARGV[3], "LIMIT", 0, 1000)) do
      remove(address)
    end
  end
end
if action == "stop" then remove(address) end
if exists and isEmpty() and (swarm[DOWNLOADS] == 0 or swarm[KEEP] <= now) then
  add(DOWNLOADS, -swarm[DOWNLOADS])
  sum[1], exists = sum[1] - 1, false
end

local outcome = "ok"
if action == "put" then
  local before = flagsOf(address)
  if not exists and sum[1] >= maxTorrents then outcome = "maxTorrents"
  elseif not before and sum[2] + sum[3] >= maxPeers then outcome = "maxPeers"
  else
    if not exists then sum[1], exists = sum[1] + 1, true end
    if before then tally(before, -1) end
    if before and before >= 4 then flags = flags % 4 + 4
    elseif flags >= 4 then add(DOWNLOADS, 1) end
    tally(flags, 1)
    call("HSET", peers, address, flags .. id)
    call("ZADD", setOf(address), ARGV[7], address)
    swarm[LATEST], swarm[KEEP] = math.max(swarm[LATEST], expires), keep
    outlive(swarm[LATEST], peers, KEYS[5], KEYS[6])
  end
end

if exists then
  local next = isEmpty() and swarm[KEEP] or swarm[LATEST]
  for set = 5, 6 do
    next = math.min(next, tonumber(call("ZRANGE", KEYS[set], 0, 0, "WITHSCORES")[2]) or next)
  end
  call("HSET", torrents, hash, string.format("%d %d %d %d %d %d", unpack(swarm)))
  call("ZADD", due, string.format("%d", next), hash)
else
  call("HDEL", torrents, hash)
  call("ZREM", due, hash)
end
if sum[1] > 0 then
  call("HSET", totals, "version", ${FORMAT_VERSION}, "torrents", sum[1], "seeders", sum[2],
    "leechers", sum[3], "paused", sum[4], "downloads", sum[5])
  outlive(math.max(swarm[LATEST], swarm[KEEP]), totals, torrents, due)
else
  call("DEL", totals)
end

local lists, ids = { "", "" }, {}
if outcome == "ok" and (numwant or 0) > 0 then
  local own, sizes = #address == 6 and 1 or 2, {}
  for family = 1, 2 do
    local isWanted = family == own or not sameFamily
    sizes[family] = isWanted and call("ZCARD", KEYS[4 + family]) or 0
  end
  if action == "put" then sizes[own] = sizes[own] - 1 end
  local count = math.min(numwant, sizes[1] + sizes[2])
  local count6 = sizes[2] > 0 and math.floor(count * sizes[2] / (sizes[1] + sizes[2]) + dice) or 0
  for family, wanted in ipairs({ count - count6, count6 }) do
    local picks = wanted > 0 and call("ZRANDMEMBER", KEYS[4 + family], wanted + 1) or {}
    local surplus = math.floor(dice * 1e6) % (wanted + 1) + 1
    for i, pick in ipairs(picks) do if pick == address then surplus = i end end
    if #picks > wanted then table.remove(picks, surplus) end
    for i = family == own and 0 or #picks, 1, -1 do
      if string.sub(call("HGET", peers, picks[i]), 2) == id then table.remove(picks, i) end
    end
    lists[family] = table.concat(picks)
    for _, pick in ipairs(withIds and picks or {}) do
      ids[#ids + 1] = string.sub(call("HGET", peers, pick), 2)
    end
  end
end
return { outcome, sum, { unpack(swarm, 1, 4) }, lists[1], lists[2], table.concat(ids) }
`;
