// Numbers and times in a crew's words.

const PREFIXES = { "-4": "p", "-3": "n", "-2": "µ", "-1": "m", 0: "", 1: "k", 2: "M" };

export const STATES = {
  ok: "✓ OK",
  warning: "▲ Warning",
  fault: "✕ Fault",
  stale: "? Stale",
  waiting: "… Waiting",
  finished: "■ Finished",
};

export function speed(metresPerSecond) {
  if (metresPerSecond === 0) return "0";
  const step = Math.floor(Math.log10(Math.abs(metresPerSecond)) / 3);
  if (!(step in PREFIXES)) return `${metresPerSecond.toPrecision(2)} m/s`;
  return `${Number((metresPerSecond / 1000 ** step).toPrecision(2))} ${PREFIXES[step]}m/s`;
}

export function duration(seconds) {
  const whole = Math.round(seconds);
  if (whole < 120) return `${whole} s`;
  const minutes = Math.floor(whole / 60);
  return minutes < 120 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

export function clock(timeMs) {
  return new Date(timeMs).toISOString().slice(11, 19);
}

export function stamp(timeNs, decimals = false) {
  return new Date(timeNs / 1e6).toISOString().slice(0, decimals ? 23 : 19).replace("T", " ");
}

export function velocity(name, { value, sigma, status }) {
  if (value === null) return `${name} ${status}`;
  const spread = sigma === null ? "" : ` ± ${Number(sigma.toPrecision(2))}`;
  return `${name} ${Math.round(value)}${spread} m/s (${status})`;
}
