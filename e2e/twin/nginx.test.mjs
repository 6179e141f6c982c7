// The same comparisons, against a server that we did not write.
import { createHash } from 'node:crypto';
import { describe } from 'node:test';
import { pieces } from '../harness/bytes.mjs';
import { assert, MiB, until } from '../harness/index.mjs';
import { behindNginx } from '../harness/nginx.mjs';
import { assertStraightPlay, digest, playsAndIsStored, range, steadyMedia, twinTest } from '../harness/twin.mjs';

const data = { seed: 1, size: 3 * MiB };
const media = steadyMedia(6);
const PATH = `/media/${media.name}`;
const FILES = {
  [media.name]: media.body,
  'short.bin': media.body.subarray(0, 2 * media.rate),
  'a.bin': Buffer.concat([...pieces(data.seed, 0, data.size)]),
};
const SLOW = `limit_rate ${media.rate};`;

async function start(twins, directives) {
  await twins.each(async (app) => {
    app.nginx = await behindNginx(app, FILES, directives);
  });
  await twins.start({ folder: { include: ['/media/*'] } });
}

async function playsStraight(twins, context, url = PATH) {
  await playsAndIsStored(twins, url);
  const logs = await twins.each(async ({ nginx }) => {
    const ofFilm = () => nginx.requests().filter(({ path }) => path === PATH);
    await until(() => ofFilm().length);
    return ofFilm();
  });
  assertStraightPlay(context, logs, media.body.length);
}

async function readsTheSame(twins) {
  const { size } = data;
  for (const [init, status, start, end] of [
    [range('1000-1999'), 206, 1000, 2000],
    [range('-500'), 206, size - 500, size],
    [{}, 200, 0, size],
    [range('2000000-'), 206, 2_000_000, size],
  ]) {
    await twins.same(({ see }) => see('content', '/media/a.bin', { ...init, cache: 'no-store' }), {
      status,
      body: digest(data, start, end),
    });
  }
}

describe('nginx', { concurrency: 3 }, () => {
  twinTest('plain files', async (twins, context) => {
    await start(twins, { location: SLOW });
    await playsStraight(twins, context);
  });

  twinTest('plain files, by ranges', async (twins) => {
    await start(twins);
    await readsTheSame(twins);
    await twins.ours(({ tab }) => tab.stored({ path: '/media/a.bin' }));
    await readsTheSame(twins);
  });

  twinTest('secure_link, with a link that expires before the film has arrived', async (twins, context) => {
    const location = `${SLOW} secure_link $arg_md5,$arg_expires; secure_link_md5 "$secure_link_expires$uri test";
      if ($secure_link = "") { return 403; } if ($secure_link = "0") { return 410; }`;
    await start(twins, { location });
    const expires = Math.round(Date.now() / 1000) + 2;
    const md5 = createHash('md5').update(`${expires}${PATH} test`).digest('base64url');
    const url = `${PATH}?md5=${md5}&expires=${expires}`;
    await playsStraight(twins, context, url);
    assert.equal((await twins.plain.see('content', url, { cache: 'no-store' })).status, 410);
  });

  twinTest('limit_conn 1, with another file to fill', async (twins, context) => {
    await start(twins, {
      http: 'limit_conn_zone $binary_remote_addr zone=each:1m;',
      location: `${SLOW} limit_conn each 1;`,
    });
    await twins.same(({ see }) => see('content', '/media/short.bin', range('0-99')), {
      status: 206,
      body: digest(media, 0, 100),
    });
    await playsAndIsStored(twins, PATH);
    await twins.ours(async ({ tab, nginx }) => {
      await tab.stored({ path: '/media/short.bin' });
      const refused = nginx.requests().filter(({ status }) => status === 503);
      context.diagnostic(`${refused.length} requests were refused`);
      assert.ok(refused.length <= 3, JSON.stringify(nginx.requests()));
    });
  });

  twinTest('limit_req, with three requests to spend', async (twins, context) => {
    await start(twins, {
      http: 'limit_req_zone $binary_remote_addr zone=each:1m rate=1r/m;',
      location: `${SLOW} limit_req zone=each burst=2 nodelay; limit_req_status 429;`,
    });
    await playsStraight(twins, context);
  });

  twinTest('gzip', async (twins, context) => {
    await start(twins, { location: 'gzip on; gzip_types *; gzip_vary on;' });
    await twins.same(({ see }) => see('content', '/media/a.bin', { cache: 'no-store' }), {
      status: 200,
      body: digest(data),
    });
    await until(() => twins.plain.nginx.requests().some(({ coding }) => coding === 'gzip'));
    await readsTheSame(twins);
    await playsStraight(twins, context);
    await twins.ours(async ({ tab, nginx, see }) => {
      await tab.stored({ path: '/media/a.bin' });
      await nginx.stop();
      assert.equal((await see('content', '/media/a.bin')).body, digest(data));
      assert.deepEqual(await tab.events('changed'), []);
    });
  });
});
