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
//   PREFIX{shard}:HASH:done:X string: the address from which the client whose id and
//                             key have the SHA-1 X reported a download, for a while

import { hash } from "node:crypto";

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
 * three lists of a sample. The action `due` gives, after the totals, the hashes of
 * the swarms that a sweep must look at.
 *
 * So that it runs on a node that is importing the slot, each command in it has one
 * key, and all keys but the first may be given as arguments.
 */
export const SCRIPT = `
local KEYS, ARGV = KEYS, ARGV
if #KEYS == 1 then KEYS, ARGV = { KEYS[1], unpack(ARGV, 1, 5) }, { unpack(ARGV, 6) } end
local totals, torrents, due, peers = unpack(KEYS)
local action, hash, now = ARGV[1], ARGV[2], tonumber(ARGV[3])
local address, id, flags = ARGV[4], ARGV[5], tonumber(ARGV[6])
local expires, keep, numwant = tonumber(ARGV[7]), tonumber(ARGV[8]), tonumber(ARGV[9])
local sameFamily, withIds, dice = ARGV[10] == "1", ARGV[11] == "1", tonumber(ARGV[12])
local maxTorrents, maxPeers, key = tonumber(ARGV[13]), tonumber(ARGV[14]), ARGV[15]
local call = redis.call

local sum = call("HMGET", totals, "version", "torrents", "seeders", "leechers", "paused", "downloads")
local version = table.remove(sum, 1)
if version and version ~= "${FORMAT_VERSION}" then return redis.error_reply("FORMAT " .. version) end
for i = 1, 5 do sum[i] = tonumber(sum[i]) or 0 end

-- Redis minds maxmemory only until a script's first write. So one write that
-- changes nothing asks whether there is room. If there is none, another, which is
-- always allowed, lets known peers be refreshed and old ones removed.
local probe = redis.pcall("ZADD", due, "XX", 0, "")
local isFull = type(probe) == "table"
if isFull and not string.find(probe.err, "OOM") then return probe end
if isFull then call("ZREM", due, "") end

local function numbersOf(text)
  local numbers = {}
  for word in string.gmatch(text, "%S+") do numbers[#numbers + 1] = tonumber(word) end
  return numbers
end
local function saveTotals()
  if sum[1] == 0 then return call("DEL", totals) end
  call("HSET", totals, "version", ${FORMAT_VERSION}, "torrents", sum[1], "seeders", sum[2],
    "leechers", sum[3], "paused", sum[4], "downloads", sum[5])
end

-- An evicting Redis may drop any key. The totals and the due times are then made
-- again from the torrents, each of which is due at once so that it gets checked.
local known = call("HLEN", torrents)
if known ~= sum[1] or known ~= call("ZCARD", due) then
  sum = { known, 0, 0, 0, 0 }
  call("UNLINK", due)
  local entries = call("HGETALL", torrents)
  for i = 1, #entries, 2 do
    local counts = numbersOf(entries[i + 1])
    for count = 1, 4 do sum[count + 1] = sum[count + 1] + counts[count] end
    call("ZADD", due, 1, entries[i])
  end
  saveTotals()
  local ttl = string.format("%d", call("PTTL", torrents))
  if ttl ~= "-1" then call("PEXPIRE", totals, ttl) call("PEXPIRE", due, ttl) end
end
if action == "due" then
  local hashes = call("ZRANGEBYSCORE", due, "-inf", ARGV[3], "LIMIT", 0, 100)
  -- A sweep also looks for swarms whose keys were evicted, among a few at random.
  local picks = now > 0 and call("HRANDFIELD", torrents, 20, "WITHVALUES") or {}
  for i = 1, #picks, 2 do
    local counts, stem = numbersOf(picks[i + 1]), string.sub(due, 1, -4) .. picks[i]
    local keys = 0
    for _, name in ipairs({ ":peers", ":4", ":6" }) do keys = keys + call("EXISTS", stem .. name) end
    if counts[1] + counts[2] > 0 and keys < 2 then hashes[#hashes + 1] = picks[i] end
  end
  return { "ok", sum, hashes }
end

local sumBefore = { unpack(sum) }
local stored = call("HGET", torrents, hash)
local swarm = numbersOf(stored or "0 0 0 0 0 0")
local SEEDERS, LEECHERS, PAUSED, DOWNLOADS, LATEST, KEEP = 1, 2, 3, 4, 5, 6
local exists = stored ~= false

local function add(count, amount)
  swarm[count] = swarm[count] + amount
  sum[count + 1] = sum[count + 1] + amount
end
local function tally(flags, sign)
  add(flags % 2 == 1 and SEEDERS or LEECHERS, sign)
  if flags % 4 >= 2 then add(PAUSED, sign) end
end
local function flagsIn(record) return record and tonumber(string.sub(record, 1, 1)) end

-- By family: the sorted set, and how many peers it holds.
local sets, sizes = { KEYS[5], KEYS[6] }, { call("ZCARD", KEYS[5]), call("ZCARD", KEYS[6]) }
local own = address and #address == 6 and 1 or 2
local function remove(family, addresses)
  if #addresses == 0 then return end
  for _, record in ipairs(call("HMGET", peers, unpack(addresses))) do
    if record then tally(flagsIn(record), -1) end
  end
  call("HDEL", peers, unpack(addresses))
  sizes[family] = sizes[family] - call("ZREM", sets[family], unpack(addresses))
end
local function isEmpty() return swarm[SEEDERS] + swarm[LEECHERS] == 0 end
local function outlive(time, ...)
  local ttl = time - now + 60000
  for _, key in ipairs({ ... }) do
    -- With some to spare, so that the next announces need not set it again.
    if call("PTTL", key) < ttl then call("PEXPIRE", key, string.format("%d", ttl + 60000)) end
  end
end

local size = swarm[SEEDERS] + swarm[LEECHERS]
local hasLostKeys = call("HLEN", peers) ~= size or sizes[1] + sizes[2] ~= size
if swarm[LATEST] <= now or hasLostKeys then
  for count = SEEDERS, PAUSED do add(count, -swarm[count]) end
  for i = 4, 6 do call("UNLINK", KEYS[i]) end
  sizes = { 0, 0 }
end
for family = 1, 2 do
  -- A bounded number at a time, since Redis serves no one else meanwhile.
  if sizes[family] > 0 then
    remove(family, call("ZRANGEBYSCORE", sets[family], "-inf", ARGV[3], "LIMIT", 0, 500))
  end
end
if action == "stop" then remove(own, { address }) end
if exists and isEmpty() and (swarm[DOWNLOADS] == 0 or swarm[KEEP] <= now) then
  add(DOWNLOADS, -swarm[DOWNLOADS])
  sum[1], exists = sum[1] - 1, false
end

-- A client reports a download from each of its addresses, maybe to different trackers.
local function isFirstReport()
  if not key then return true end
  local done = string.sub(peers, 1, -6) .. "done:" .. redis.sha1hex(id .. key)
  return call("SET", done, address, "NX", "EX", 600) or call("GET", done) == address
end

local outcome = "ok"
if action == "put" then
  local record = call("HGET", peers, address)
  local before = flagsIn(record)
  if not exists and sum[1] >= maxTorrents then outcome = "maxTorrents"
  elseif not before and sum[2] + sum[3] >= maxPeers then outcome = "maxPeers"
  elseif not before and isFull then outcome = "maxmemory"
  else
    if not exists then sum[1], exists = sum[1] + 1, true end
    if before then tally(before, -1) end
    if before and before >= 4 then flags = flags % 4 + 4
    elseif flags >= 4 and isFirstReport() then add(DOWNLOADS, 1) end
    tally(flags, 1)
    if record ~= flags .. id then call("HSET", peers, address, flags .. id) end
    sizes[own] = sizes[own] + call("ZADD", sets[own], ARGV[7], address)
    swarm[LATEST], swarm[KEEP] = math.max(swarm[LATEST], expires), keep
    outlive(swarm[LATEST], peers, sets[own])
    if sizes[3 - own] > 0 then outlive(swarm[LATEST], sets[3 - own]) end
  end
end

if exists then
  local next = isEmpty() and swarm[KEEP] or swarm[LATEST]
  for family = 1, 2 do
    if sizes[family] > 0 then
      next = math.min(next, tonumber(call("ZRANGE", sets[family], 0, 0, "WITHSCORES")[2]))
    end
  end
  call("HSET", torrents, hash, string.format("%d %d %d %d %d %d", unpack(swarm)))
  call("ZADD", due, string.format("%d", next), hash)
else
  call("HDEL", torrents, hash)
  call("ZREM", due, hash)
end
for i = 1, 5 do
  if sum[i] ~= sumBefore[i] then saveTotals() break end
end
if exists then outlive(math.max(swarm[LATEST], swarm[KEEP]), totals, torrents, due) end
if outcome == "maxmemory" then
  return redis.error_reply("OOM it has reached its maxmemory, so new peers are refused")
end

-- Addresses at random, each followed by its record.
local function pick(count)
  if not sameFamily or sizes[3 - own] == 0 then return call("HRANDFIELD", peers, count, "WITHVALUES") end
  local picks, addresses = {}, call("ZRANDMEMBER", sets[own], count)
  for i, record in ipairs(#addresses > 0 and call("HMGET", peers, unpack(addresses)) or {}) do
    picks[2 * i - 1], picks[2 * i] = addresses[i], record
  end
  return picks
end

local lists, ids = { {}, {} }, { {}, {} }
if outcome == "ok" and (numwant or 0) > 0 then
  -- Some more, since those with the asker's id are left out. Lua can't unpack many more.
  local picks, find = pick(math.min(numwant, 5000) + 3), string.find
  -- From a random place, since a small swarm may come in order.
  local size, start = #picks, 2 * math.floor(dice * 1e6)
  for step = 2, size, 2 do
    local at = (start + step) % size
    local other, record = picks[at + 1], picks[at + 2]
    if not find(record, id, 2, true) then
      local family = #other == 6 and 1 or 2
      local list = lists[family]
      list[#list + 1] = other
      if withIds then ids[family][#list] = string.sub(record, 2) end
      numwant = numwant - 1
      if numwant == 0 then break end
    end
  end
end
local join = table.concat
return { outcome, sum, { unpack(swarm, 1, 4) }, join(lists[1]), join(lists[2]), join(ids[1]) .. join(ids[2]) }
`;

export const SCRIPT_HASH: string = hash("sha1", SCRIPT);
