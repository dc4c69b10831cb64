-- Arguments: a file to POST or "", the number of swarms, and their size or 0.

function init(args)
  local swarms, size = tonumber(args[2]), tonumber(args[3])
  if args[1] ~= "" then
    wrk.method = "POST"
    wrk.headers["Content-Type"] = "text/xml"
    wrk.body = io.open(args[1], "rb"):read("*a")
  end
  if size == 0 then return end
  wrk.headers["Connection"] = "close"
  requests = {}
  for i = 1, 50000 do
    local hash = string.format("%020d", math.random(swarms) - 1):gsub(".", "%%3%0")
    local port = math.random(size)
    requests[i] = wrk.format("GET", string.format(
      "/announce?info_hash=%s&peer_id=-BE0001-%012d&port=%d&uploaded=0&downloaded=0" ..
      "&left=1&compact=1&numwant=30", hash, port, port))
  end
end

local fixed

function request()
  if requests then return requests[math.random(#requests)] end
  fixed = fixed or wrk.format()
  return fixed
end

function done(summary, latency)
  print(string.format('{"replies": %d, "p99": %f}',
    summary.requests - summary.errors.status, latency:percentile(99) / 1000))
end
