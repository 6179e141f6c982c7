import { chaos } from '../harness/chaos.mjs';
import { test } from '../harness/index.mjs';

test('100,000 operations and 200 kills', { timeout: 3_600_000 }, async (app, context) => {
  context.diagnostic(
    JSON.stringify(await chaos(app, { seed: Number(process.env.SEED ?? 1), operations: 100_000, kills: 200 })),
  );
});
