import { setTimeout as sleep } from 'node:timers/promises';

function quantile(values, share) {
  const sorted = values.toSorted((a, b) => a - b);
  const at = share * (sorted.length - 1);
  return sorted[Math.floor(at)] + (at % 1) * (sorted[Math.ceil(at)] - sorted[Math.floor(at)]);
}

const shown = (ms) => (ms < 100 ? ms.toPrecision(3) : String(Math.round(ms)));

/** Prints a figure that has no peer. */
export function report(title, values, unit = 'ms') {
  const spread = `(${shown(Math.min(...values))}–${shown(Math.max(...values))}, n=${values.length})`;
  console.log(`${title}\n  ${shown(quantile(values, 0.5))} ${unit}  ${values.length > 1 ? spread : ''}`);
}

/**
 * Measures the contestants in turn, starting with another each round, and prints medians, quartiles
 * and the ratio of the first to each other. `once` gives one time, or several, in milliseconds.
 */
export async function compare(title, contestants, rounds, once) {
  const names = Object.keys(contestants);
  const times = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < (Number(process.env.ROUNDS) || rounds); round++) {
    for (const index of names.keys()) {
      const name = names[(index + round) % names.length];
      times[name].push(...[await once(contestants[name], round, name)].flat());
    }
  }
  const median = (name) => quantile(times[name], 0.5);
  console.log(title);
  for (const name of names) {
    const spread = `${shown(quantile(times[name], 0.25))}–${shown(quantile(times[name], 0.75))}`;
    const ratio = name === names[0] ? '' : `   ${names[0]} is ${(median(names[0]) / median(name)).toPrecision(3)}×`;
    console.log(
      `  ${name.padEnd(16)} ${shown(median(name)).padStart(6)} ms  (${spread}, n=${times[name].length})${ratio}`,
    );
  }
}

/** Times `count` ranges of 64 KiB at seeded places, and checks their bytes off the clock. */
export const randomRanges = (app, file, seed, count) =>
  app.tab.run(
    async ({ path, size, seed: content }, order, total) => {
      const next = t.random(order);
      const times = [];
      while (times.length < total) {
        const start = Math.floor(next() * (size - 65_536));
        const began = performance.now();
        const body = await (
          await fetch(path, { headers: { range: `bytes=${start}-${start + 65_535}` } })
        ).arrayBuffer();
        times.push(performance.now() - began);
        if (body.byteLength !== 65_536 || !t.isRight(content, start, new Uint8Array(body)))
          throw new Error('wrong bytes');
      }
      // Some engines' clocks tick in milliseconds, so each sample is the mean of up to ten.
      const groups = Array.from({ length: Math.ceil(total / 10) }, (_, index) =>
        times.slice(10 * index, 10 * index + 10),
      );
      return groups.map((group) => group.reduce((sum, time) => sum + time) / group.length);
    },
    file,
    seed,
    count,
  );

export const wholeFile = (app, { path, size }) =>
  app.tab.run(
    async (url, expected) => {
      const began = performance.now();
      const reader = (await fetch(url)).body.getReader();
      let length = 0;
      for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) length += chunk.value.length;
      if (length !== expected) throw new Error(`${length} bytes`);
      return performance.now() - began;
    },
    path,
    size,
  );

export async function firstByte(app, { path }, range, headers = {}) {
  await sleep(300); // lets the machine get over the last measurement
  return app.tab.run(
    async (url, bytes, others) => {
      const began = performance.now();
      const reader = (await fetch(url, { headers: { range: `bytes=${bytes}`, ...others } })).body.getReader();
      await reader.read();
      const took = performance.now() - began;
      await reader.cancel();
      return took;
    },
    path,
    range,
    headers,
  );
}

export async function coldFirstByte(app, file, headers) {
  await app.killWorker();
  return firstByte(app, file, '0-65535', headers);
}
