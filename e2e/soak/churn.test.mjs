import { churn } from '../harness/churn.mjs';
import { test } from '../harness/index.mjs';

for (const engine of ['chromium', 'firefox', 'webkit'])
  test(`${engine}: 10,000 requests, half of them abandoned`, { timeout: 900_000, launch: { engine } }, (app, context) =>
    churn(app, context, 10_000),
  );
