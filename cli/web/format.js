// Numbers, for people. One that is not known is a dash.

const known = (format) => (value) => (value == null ? "–" : format(value));
const short = (value) => Number(value.toPrecision(3)).toLocaleString();

export const number = known((value) => value.toLocaleString());
export const delay = known((us) => (Math.abs(us) < 999.5 ? `${short(us)} µs` : `${short(us / 1e3)} ms`));
export const percent = known((share) => (share > 0 && share < 1e-4 ? "< 0.01%" : `${Number((share * 100).toPrecision(2))}%`));
export const clock = (time) => new Date(time).toLocaleTimeString([], { hourCycle: "h23" });
export const count = (amount, one, many = `${one}s`) => `${number(amount)} ${amount === 1 ? one : many}`;

export function scaled(value, unit) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, value)) / 3));
  return `${short(value / 1000 ** power)} ${["", "k", "M", "G", "T"][power]}${unit}`;
}

/** A link's near end, as the network file writes it. */
export const end = (link) => (link.port == null ? link.from : `${link.from}/${link.port}`);
