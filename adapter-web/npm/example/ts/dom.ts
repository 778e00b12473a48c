/** Strings become text nodes here, and nothing in this client parses HTML. */

type Child = Node | string | false | undefined;

export function make<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Partial<HTMLElementTagNameMap[Tag]>,
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((it) => it !== false && it !== undefined));
  return element;
}

export function part<T extends HTMLElement = HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

export function describe(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function complain(error: unknown): void {
  const notice = make("p", { className: "bad" }, describe(error), " ");
  notice.append(button("Dismiss", () => notice.remove()));
  part("errors").append(notice);
  if (part("errors").childElementCount > 3) part("errors").firstElementChild?.remove();
}

/** Runs `action`, and shows its failure. */
export function attempt(action: () => unknown): void {
  (async () => action())().catch(complain);
}

export function onClick(id: string, action: () => unknown): void {
  part(id).onclick = () => attempt(action);
}

export function button(label: string, action: () => unknown): HTMLButtonElement {
  return make("button", { type: "button", onclick: () => attempt(action) }, label);
}

/** A line of the side bar. */
export function row(title: string, detail: string, action: () => unknown): HTMLButtonElement {
  const text = make("span", { className: "title" }, make("bdi", {}, title), make("small", {}, detail));
  return make("button", { className: "row", onclick: () => attempt(action) }, text);
}

const drawn = new WeakMap<Element, { key: string; state: string }>();

/** Makes `list` show `items`. It keeps the elements of those that are unchanged, and the focus. */
export function show<T>(list: Element, items: readonly T[], keyOf: (item: T) => string, draw: (item: T) => Element): void {
  const old = new Map([...list.children].map((it) => [drawn.get(it)?.key, it]));
  let focus: HTMLElement | undefined;
  const elements = items.map((item) => {
    const [key, state] = [keyOf(item), JSON.stringify(item)];
    const before = old.get(key);
    if (before && drawn.get(before)?.state === state) return before;
    const element = draw(item);
    drawn.set(element, { key, state });
    if (before?.contains(document.activeElement)) {
      const buttons = [...element.querySelectorAll("button")];
      focus = buttons.find((it) => it.textContent === document.activeElement?.textContent) ?? buttons[0];
    }
    return element;
  });
  const kept = new Set(elements);
  for (const element of old.values()) if (!kept.has(element)) element.remove();
  elements.forEach((it, index) => list.children[index] === it || list.insertBefore(it, list.children[index] ?? null));
  focus?.focus();
}

/** Shows a dialog, and gives whether it was confirmed. */
export function dialog(title: string, content: Child[], confirm?: string): Promise<boolean> {
  const element = make("dialog", { ariaLabel: title });
  const yes = confirm && make("button", { className: "primary", value: "yes" }, confirm);
  const no = button(confirm ? "Cancel" : "Close", () => element.close());
  element.append(make("form", { method: "dialog" }, make("h2", {}, title), ...content, yes, no));
  document.body.append(element);
  element.showModal();
  return new Promise((resolve) => {
    element.onclose = () => {
      element.remove();
      resolve(element.returnValue === "yes");
    };
  });
}

/** Asks for texts, by their labels and their first values. */
export async function ask(title: string, fields: Record<string, string>): Promise<string[] | undefined> {
  const inputs = Object.values(fields).map((value) => make("input", { value, autocapitalize: "none" }));
  const labels = Object.keys(fields).map((label, index) => make("label", {}, label, inputs[index]));
  return (await dialog(title, labels, "OK")) ? inputs.map((it) => it.value.trim()) : undefined;
}

export function account(address: string): string {
  return address.split("/")[0] ?? address;
}
