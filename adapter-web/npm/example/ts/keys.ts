/** Fingerprints to compare. */

import type { Client, Device } from "../../dist/index.js";
import { account, button, dialog, make, show } from "./dom.js";

const TRUST: Record<Device["trust"], string> = {
  automatic: "Used, not checked",
  undecided: "Not used until you check it",
  authenticated: "Checked",
  distrusted: "Blocked",
};

export async function showKeys(client: Client, peer: string | undefined): Promise<void> {
  const own = await client.ownDevice();
  const content: Node[] = [make("p", {}, "This device", make("code", {}, own.fingerprint))];
  for (const owner of new Set([peer ?? [], account(client.address())].flat())) {
    const list = make("ul", {});
    const draw = async () => {
      const devices = (await client.devices(owner)).filter((it) => it.fingerprint !== own.fingerprint);
      show(list, devices, (it) => String(it.id), ({ fingerprint, trust, label }) =>
        make(
          "li",
          {},
          make("code", {}, fingerprint ?? "No key is published."),
          make("small", {}, [label, TRUST[trust]].filter(Boolean).join(" · "), " "),
          fingerprint && button("It matches", () => client.trust(owner, fingerprint).then(draw)),
          fingerprint && button("Block", () => client.distrust(owner, fingerprint).then(draw)),
        ),
      );
    };
    await draw();
    if (list.childElementCount) content.push(make("h2", {}, owner), list);
  }
  await dialog("Compare these with what the other devices show", content);
}
