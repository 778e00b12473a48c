"""The installed package, against the server that it brings."""

import asyncio
import logging
import os
import select
import signal
import socket
import threading
import time

import pytest

import tercet
from tercet import blocking

ROOM = "hall@conference.localhost"
MARKUP = "<b>&amp;</b> \N{CAT}"


def run(coroutine):
    return asyncio.run(asyncio.wait_for(coroutine, 60))


async def next_of(client, kind):
    async for event in client.events():
        if isinstance(event, kind):
            return event


def clients(server, kind=tercet.Client, **options):
    return [kind(**server.account(name), **options) for name in ("ada", "bo")]


@pytest.mark.parametrize("omemo", [False, True])
def test_a_message_and_its_reply(tercet_server, omemo):
    async def main():
        ada, bo = clients(tercet_server, omemo=omemo)
        async with ada, bo:
            await ada.send("bo@localhost", MARKUP)
            message = await anext(bo.messages())
            assert (message.text, message.encrypted) == (MARKUP, omemo)
            await message.reply("Noted")
            answer = await anext(ada.messages())
            assert (answer.sender, answer.text, answer.encrypted) == (bo.address(), "Noted", omemo)

    run(main())


def test_bosh(tercet_server):
    options = tercet_server.account("ada") | {"server": tercet_server.web_url}
    with blocking.Client(**options) as ada:
        ada.send(ada.address(), "to myself")
        assert next(ada.messages(30)).text == "to myself"


def test_errors_have_their_own_types(tercet_server):
    with pytest.raises(tercet.LoginError):
        blocking.Client(**tercet_server.account("ada") | {"password": "wrong"}).connect()
    with blocking.Client(**tercet_server.account("ada")) as ada:
        for to, text in [("@", "a"), ("bo@localhost", "\0"), ("bo@localhost", "\ud800")]:
            with pytest.raises((tercet.InvalidArgumentError, UnicodeError)):
                ada.send(to, text)
        with pytest.raises(tercet.RefusedError) as refusal:
            ada.request("get", "<what xmlns='urn:example:none'/>", to="localhost")
        assert refusal.value.condition == "service-unavailable"
    with pytest.raises(tercet.ClosedError):
        ada.send("bo@localhost", "too late")


def test_an_unreachable_server_is_an_error_unless_we_keep_trying():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        options = {"server": f"xmpp://127.0.0.1:{closed.getsockname()[1]}"}
        with pytest.raises(tercet.ConnectionError, match="refused"):
            blocking.Client("ada@localhost", "a", **options).connect()
        client = tercet.Client("ada@localhost", "a", keep_trying=True, **options)
        with pytest.raises(asyncio.TimeoutError):
            asyncio.run(asyncio.wait_for(client.connect(), 1))


def test_contacts_and_presence(tercet_server):
    async def main():
        ada, bo = clients(tercet_server)
        async with ada, bo:
            await bo.set_presence("busy", status="Reading")
            await ada.add_contact("bo@localhost", name="Bo")
            await bo.accept_contact((await next_of(bo, tercet.ContactRequest)).address)
            while (await next_of(ada, tercet.PresenceChanged)).status != "Reading":
                pass
            await ada.add_contact("bo@localhost")
            await ada.ping()
            [contact] = ada.contacts()
            assert (contact.name, contact.availability, contact.subscribed) == ("Bo", "busy", True)

    run(main())


def test_a_room(tercet_server):
    ada, bo = clients(tercet_server, blocking.Client)
    with ada, bo:
        ada.join_room(ROOM, "Ada")
        assert sorted(bo.join_room(ROOM, "Bo").occupants) == ["Ada", "Bo"]
        ada.send(ROOM, "Hello all")
        message = next(bo.messages(30))
        assert (message.sender, message.text, message.in_room) == (f"{ROOM}/Ada", "Hello all", True)


def test_an_encrypted_file_and_trust(tercet_server, tmp_path):
    (tmp_path / "notes.txt").write_bytes(b"secret")
    ada, bo = clients(tercet_server, blocking.Client, omemo=True)
    with ada, bo:
        ada.send_file("bo@localhost", tmp_path / "notes.txt")
        [file] = next(bo.messages(30)).files
        assert (file.encrypted, bo.download(file)) == (True, b"secret")
        key = bo.own_device().fingerprint
        ada.trust("bo@localhost", key)
        assert [it.trust for it in ada.devices("bo@localhost")] == ["authenticated"]
        ada.distrust("bo@localhost", key)
        with pytest.raises(tercet.EncryptionError):
            ada.send("bo@localhost", "for nobody")


def test_keys_and_history_outlast_a_restart(tercet_server, tmp_path):
    options = tercet_server.account("ada") | {"omemo": True, "history": True, "data_dir": tmp_path}
    with blocking.Client(**options) as ada, blocking.Client(**tercet_server.account("bo"), omemo=True) as bo:
        key, entry = ada.own_device().fingerprint, ada.queue("bo@localhost", "frist")
        message = next(bo.messages(30))
        assert (message.text, message.encrypted) == ("frist", True)
        ada.edit(entry.id, "first")
    with blocking.Client(**options) as ada:
        assert ada.own_device().fingerprint == key
        assert [(it.text, it.edited) for it in ada.entries("bo@localhost")] == [("first", True)]


def test_queue_fails_rather_than_send_in_the_clear_until_told(tercet_server):
    ada = blocking.Client(**tercet_server.account("ada"), omemo=True, history=True)
    with ada, blocking.Client(**tercet_server.account("bo")) as bo:
        ada.watch(bo.address())
        ada.queue(bo.address(), "secret")
        changes = (it for it in ada.events(30) if isinstance(it, tercet.EntriesChanged))
        assert any(entry.state == "failed" for it in changes for entry in it.entries)
        ada.set_encrypted(bo.address(), False)
        assert not ada.conversation("bo@localhost").encrypted
        ada.queue(bo.address(), "open")
        assert next(bo.messages(30)).text == "open"


def test_a_state_serves_one_connection(tercet_server):
    with blocking.Client(**tercet_server.account("bo")) as bo:
        engine = tercet.Engine(**tercet_server.account("ada"))
        engine.start()
        engine.post("bo@localhost", "once")
        ada = blocking.Client(**tercet_server.account("ada"), state=engine.suspend())
        for text in ["one", "two"]:
            with ada:
                ada.send("bo@localhost", text)
        assert [next(bo.messages(30)).text for _ in range(3)] == ["once", "one", "two"]


def test_a_bounce_has_the_id_that_was_given(tercet_server):
    with blocking.Client(**tercet_server.account("ada")) as ada:
        ada.post("nobody@localhost", "Hello?", id="first")
        assert next(it for it in ada.events(30) if isinstance(it, tercet.Undelivered)).id == "first"


def test_requests_without_a_handler_are_events(tercet_server):
    async def main():
        service = tercet.Component(**tercet_server.component())
        async with service, tercet.Client(**tercet_server.account("ada")) as ada:
            service.handle_requests("urn:example:sum")
            asking = asyncio.create_task(ada.request("get", "<sum xmlns='urn:example:sum'/>", to="a@component.localhost"))
            request = await next_of(service, tercet.Request)
            assert request.recipient == "a@component.localhost"
            service.answer_request(request.id, "<three xmlns='urn:example:sum'/>")
            assert "<three" in await asking

    run(main())


def test_a_component_answers_requests(tercet_server, caplog):
    async def main():
        service = tercet.Component(**tercet_server.component())

        @service.on_request("urn:example:sum")
        async def answer(request):
            if request.kind == "set":
                raise ValueError("a fault of the handler's")
            return "<sum xmlns='urn:example:sum'>3</sum>"

        async with service, tercet.Client(**tercet_server.account("ada")) as ada:
            question, to = "<sum xmlns='urn:example:sum'/>", "component.localhost"
            assert ">3<" in await ada.request("get", question, to=to)
            with pytest.raises(tercet.RefusedError) as refusal:
                await ada.request("set", question, to=to)
            assert refusal.value.condition == "internal-server-error"
            await ada.send(f"bot@{to}", "Hello")
            await (await anext(service.messages())).reply("Yes?")
            assert (await anext(ada.messages())).sender == f"bot@{to}"

    run(main())
    assert "a fault of the handler's" in caplog.text


def test_cancelling_loses_no_message(tercet_server):
    async def main():
        ada, bo = clients(tercet_server)
        async with ada, bo:
            texts = []
            for number in range(100):
                sending = asyncio.create_task(ada.send("bo@localhost", str(number)))
                waiting = asyncio.ensure_future(anext(bo.messages()))
                await asyncio.sleep(number % 3 / 1000)
                sending.cancel()
                if not waiting.cancel():
                    texts.append(waiting.result().text)
            while len(texts) < 100:
                texts.append((await anext(bo.messages())).text)
            assert texts == [str(number) for number in range(100)]

    run(main())


def test_another_thread_can_interrupt_a_wait(tercet_server):
    # A process that was started in the background ignores the signal.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with blocking.Client(**tercet_server.account("ada")) as ada:
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
            next(ada.messages(30))
        ada.send(ada.address(), "still here")
        assert next(ada.messages(30)).text == "still here"


def test_the_log_has_no_password(tercet_server, caplog):
    caplog.set_level(logging.DEBUG, "tercet")
    account = tercet_server.account("ada")
    with blocking.Client(**account):
        deadline = time.monotonic() + 30
        while not caplog.records and time.monotonic() < deadline:
            time.sleep(0.01)
    assert caplog.records[0].name.startswith("tercet")
    assert account["password"] not in caplog.text


def test_the_engine_runs_on_a_loop_of_ours_and_sleeps_on_no_message(tercet_server):
    engine, links = tercet.Engine(**tercet_server.account("ada"), omemo=True), {}
    login, is_sent = engine.start(), False
    deadline = time.monotonic() + 30
    with blocking.Client(**tercet_server.account("bo"), omemo=True) as bo:
        while not isinstance(event := engine.next_event(), tercet.Message):
            assert time.monotonic() < deadline
            if login.done() and not is_sent:
                bo.send(engine.address(), "by hand")
                is_sent = True
            match engine.next_output():
                case tercet.Connect() as it:
                    links[it.link] = socket.create_connection((it.host, it.port))
                    engine.connected(it.link)
                case tercet.Write() as it:
                    links[it.link].sendall(it.data)
                case None if event is None:
                    timeout = engine.timeout()
                    assert timeout == 0 or not isinstance(engine.next_event(), tercet.Message)
                    ready = select.select(links.values(), [], [], min(timeout, 50) / 1000)[0]
                    for number, link in links.items():
                        if link in ready:
                            engine.received(number, link.recv(65536))
                    engine.wake()
    assert (event.text, event.encrypted) == ("by hand", True)
    for link in links.values():
        link.close()
