import { chaos } from '../harness/chaos.mjs';
import { test } from '../harness/index.mjs';

test('100,000 operations and 200 kills', { timeout: 3 * 3_600_000 }, async (app, context) => {
  const onRound = ({ kills }) => kills % 10 === 0 && console.log(`chaos: ${kills} of 200 kills`);
  const total = await chaos(app, { seed: Number(process.env.SEED ?? 1), operations: 100_000, kills: 200, onRound });
  context.diagnostic(JSON.stringify(total));
});
