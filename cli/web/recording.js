// Keeps a tap's copies in the browser, as pcapng.

import { respond, url } from "./api.js";
import { h } from "./dom.js";

const MOST_BYTES = 64e6;
const ENHANCED_PACKET = 6;
const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
/** Of a block: its type and its length, and the length again or the byte order. */
const SHORTEST = 12;

export class Recording {
  packets = 0;
  bytes = 0;
  /** Why it has ended. */
  ending = null;
  #blocks = [];
  #isLittleEndian;
  #stopped = new AbortController();

  constructor(tap) {
    this.name = `tap-${tap.id ?? tap.policy}-${tap.at}.pcapng`;
    this.#read(url(`v1/monitors/${encodeURIComponent(tap.to)}/pcapng`, { at: tap.at, inner: true })).then(
      () => this.stop(this.bytes < MOST_BYTES ? "The controller has ended it." : "It is full."),
      (error) => this.stop(error instanceof TypeError ? "The connection broke." : error.message),
    );
  }

  async #read(address) {
    const reader = (await respond(address, { signal: this.#stopped.signal })).body.getReader();
    let rest = new Uint8Array();
    while (this.bytes < MOST_BYTES) {
      const { value, done } = await reader.read();
      if (done) break;
      const bytes = new Uint8Array(rest.length + value.length);
      bytes.set(rest);
      bytes.set(value, rest.length);
      rest = this.#keepWholeBlocks(bytes);
    }
  }

  /** So that the file is valid whenever it is saved. Gives what is left over. */
  #keepWholeBlocks(bytes) {
    const view = new DataView(bytes.buffer);
    let whole = 0;
    while (whole + SHORTEST <= bytes.length) {
      this.#isLittleEndian ??= view.getUint32(8, true) === BYTE_ORDER_MAGIC;
      const [type, length] = [0, 4].map((offset) => view.getUint32(whole + offset, this.#isLittleEndian));
      if (whole + length > bytes.length) break;
      whole += Math.max(length, SHORTEST);
      this.packets += type === ENHANCED_PACKET;
    }
    this.#blocks.push(bytes.subarray(0, whole));
    this.bytes += whole;
    return bytes.subarray(whole);
  }

  stop(why = "") {
    this.ending ??= why;
    this.#stopped.abort();
  }

  download() {
    const href = URL.createObjectURL(new Blob(this.#blocks, { type: "application/x-pcapng" }));
    h("a", { href, download: this.name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
}
