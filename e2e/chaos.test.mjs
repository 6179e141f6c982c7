import { chaos } from './harness/chaos.mjs';
import { test } from './harness/index.mjs';

test(
  'a short chaos run has no wrong byte, no hung promise and no lost pinned file',
  { timeout: 900_000 },
  async (app, context) => {
    context.diagnostic(JSON.stringify(await chaos(app, { seed: 1, operations: 2000, kills: 8 })));
  },
);
