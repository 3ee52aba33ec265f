-- Two copies of the cache behind memcached's own proxy:
--
--   memcached -l 127.0.0.1 -p 22122 -o proxy_config=routelib,proxy_arg=replicated.lua
--
-- Start the nodes without -e: a node that returns warm has missed the writes that the other copy took.

-- A copy is a list of nodes, over which the keys are hashed. The variable replaces the list given here.
local function copy(variable, nodes)
    local backends = {}
    for address in (os.getenv(variable) or nodes):gmatch("[^,%s]+") do
        table.insert(backends, address)
    end
    return { backends = backends }
end

pools{
    first = copy("FIRST_COPY", "127.0.0.1:11212,127.0.0.1:11213"),
    second = copy("SECOND_COPY", "127.0.0.1:11214,127.0.0.1:11215"),
}

-- A miss goes on to the second copy too, which hides a node that came back empty.
local function read()
    return route_failover{ children = { "first", "second" }, miss = true }
end

routes{
    cmap = { get = read(), gets = read(), mg = read() },
    -- Everything else goes to both copies, and the client gets an error if either fails.
    default = route_allsync{ children = { "first", "second" } },
}
