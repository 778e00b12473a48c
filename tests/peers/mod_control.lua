-- The control port of a test Prosody. See README.md.
module:set_global()

local modulemanager = require "core.modulemanager"
local usermanager = require "core.usermanager"

local domain = module:get_option_string("control_domain")
local commands = {}

function commands.register(user, password)
    assert(usermanager.create_user(user, password, domain))
    return ""
end

function commands.token(user)
    local tokens = modulemanager.get_module(domain, "tokenauth")
    local jid = user .. "@" .. domain
    local grant = assert(tokens.create_grant(jid, jid, 3600))
    return (assert(tokens.create_token(jid, grant, "prosody:registered", 3600, "oauth2")))
end

local listener = {}

function listener.onincoming(connection, line)
    local command, user, rest = line:match("^(%a+) (%S+) ?(.*)\n$")
    local ok, result = pcall(commands[command], user, rest)
    connection:write((ok and "ok " or "error ") .. tostring(result) .. "\n")
    connection:close()
end

function listener.ondisconnect() end

module:provides("net", { name = "control", listener = listener })

module:hook("server-started", function()
    for _, user in ipairs { "alice", "bob" } do
        if not usermanager.user_exists(user, domain) then commands.register(user, "secret") end
    end
    io.open(module:get_option_string("control_ready_file"), "w"):close()
end, -1000)
