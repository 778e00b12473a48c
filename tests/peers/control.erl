%% The control port of a test ejabberd, as expressions for file:eval/1. See README.md.

Domain = unicode:characters_to_binary(os:getenv("DOMAIN")).

Run = fun
    ([<<"register">>, User | Words]) ->
        ok = ejabberd_auth:try_register(User, Domain, iolist_to_binary(lists:join(" ", Words))),
        %% The account has to survive a kill.
        ok = mnesia:sync_log(),
        "";
    ([<<"token">>, User]) ->
        Jid = binary_to_list(<<User/binary, "@", Domain/binary>>),
        {Token, _Scope, _Expiry} = ejabberd_oauth:oauth_issue_token(Jid, 3600, [<<"sasl_auth">>]),
        Token;
    ([<<"export">>, Folder]) ->
        ok = ejabberd_piefxis:export_host(Folder, Domain),
        "";
    ([<<"import">> | Words]) ->
        ok = ejabberd_piefxis:import_file(iolist_to_binary(lists:join(" ", Words))),
        ""
end.

Serve = fun Serve(Listener) ->
    {ok, Socket} = gen_tcp:accept(Listener),
    Reply = try
        {ok, Line} = gen_tcp:recv(Socket, 0, 10000),
        ["ok ", Run(string:split(string:chomp(Line), " ", all))]
    catch _:Reason:Stack -> io_lib:format("error ~0p", [{Reason, hd(Stack)}])
    end,
    gen_tcp:send(Socket, [Reply, "\n"]),
    gen_tcp:close(Socket),
    Serve(Listener)
end.

os:getenv("JOIN_PORT") =:= false orelse (ok = ejabberd_cluster:join('ejabberd@127.0.0.1')).

[catch Run([<<"register">>, User, <<"secret">>]) || User <- [<<"alice">>, <<"bob">>]].

spawn(fun() ->
    {ok, Listener} = gen_tcp:listen(list_to_integer(os:getenv("CONTROL")), [
        binary, {ip, {127, 0, 0, 1}}, {packet, line}, {active, false}, {reuseaddr, true},
        {backlog, 128}
    ]),
    ok = file:write_file("ready", <<>>),
    Serve(Listener)
end).
