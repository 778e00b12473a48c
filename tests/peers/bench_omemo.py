"""Times python-omemo with storage in memory: bench_omemo.py READERS.

Each line of input is a JSON list of texts. One device encrypts them for all the readers, and the
first reader decrypts them. The answer is [[seconds to encrypt, seconds to decrypt], texts read].
No XML is written or read, and there is no XEP-0420 envelope.
"""

import asyncio
import json
import sys
import time

import omemo
import twomemo

NAMESPACE = "urn:xmpp:omemo:2"
BUNDLES: dict[str, omemo.Bundle] = {}
LISTS: dict[str, omemo.DeviceList] = {}


class Memory(omemo.Storage):
    def __init__(self) -> None:
        super().__init__(disable_cache=True)
        self.data: dict[str, omemo.JSONType] = {}

    async def _load(self, key: str) -> omemo.Maybe[omemo.JSONType]:
        return omemo.Just(self.data[key]) if key in self.data else omemo.Nothing()

    async def _store(self, key: str, value: omemo.JSONType) -> None:
        self.data[key] = value

    async def _delete(self, key: str) -> None:
        self.data.pop(key, None)


async def make_device(account: str) -> omemo.SessionManager:
    class Device(omemo.SessionManager):
        @staticmethod
        async def _upload_bundle(bundle: omemo.Bundle) -> None:
            BUNDLES[account] = bundle

        @staticmethod
        async def _download_bundle(namespace: str, bare_jid: str, device_id: int) -> omemo.Bundle:
            return BUNDLES[bare_jid]

        @staticmethod
        async def _delete_bundle(namespace: str, device_id: int) -> None:
            del BUNDLES[account]

        @staticmethod
        async def _upload_device_list(namespace: str, device_list: omemo.DeviceList) -> None:
            LISTS[account] = device_list

        @staticmethod
        async def _download_device_list(namespace: str, bare_jid: str) -> omemo.DeviceList:
            return LISTS.get(bare_jid, {})

        @staticmethod
        async def _send_message(message: omemo.Message, bare_jid: str) -> None:
            """Drops the empty answer to a key exchange, since a real one follows."""

        async def _evaluate_custom_trust_level(
            self, device: omemo.DeviceInformation
        ) -> omemo.TrustLevel:
            return omemo.TrustLevel.TRUSTED

        async def _make_trust_decision(
            self, undecided: frozenset[omemo.DeviceInformation], identifier: str | None
        ) -> None:
            raise omemo.TrustDecisionFailed("every device is trusted")

    storage = Memory()
    device = await Device.create([twomemo.Twomemo(storage)], storage, account, None, "trusted")
    await device.after_history_sync()
    return device


async def write(device: omemo.SessionManager, text: str, to: list[str]) -> omemo.Message:
    (message,), errors = await device.encrypt(frozenset(to), {NAMESPACE: text.encode()})
    assert not errors and len(message.keys) == len(to)
    return message


async def read(device: omemo.SessionManager, message: omemo.Message) -> str:
    plaintext, _, _ = await device.decrypt(message)
    assert plaintext is not None
    return plaintext.decode()


async def main() -> None:
    own, *accounts = [f"u{number}@example.org" for number in range(int(sys.argv[1]) + 1)]
    sender, *readers = [await make_device(account) for account in [own, *accounts]]
    for account, reader in zip(accounts, readers, strict=False):
        await sender.refresh_device_list(NAMESPACE, account)
        await reader.refresh_device_list(NAMESPACE, own)
        await read(reader, await write(sender, "hello", [account]))

    for line in sys.stdin:
        texts = json.loads(line)
        for reader in readers:
            await read(sender, await write(reader, "go on", [own]))
        start = time.process_time()
        messages = [await write(sender, text, accounts) for text in texts]
        middle = time.process_time()
        found = [await read(readers[0], message) for message in messages]
        end = time.process_time()
        for reader in readers[1:]:
            assert await read(reader, messages[0]) == texts[0]
        print(json.dumps([[middle - start, end - middle], found]))


asyncio.run(main())
